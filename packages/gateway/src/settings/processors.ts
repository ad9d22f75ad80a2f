import { z } from "zod";

const name = z.string().min(1).max(255);
const scalar = z.union([z.string().max(1024), z.number(), z.boolean()]);
const patterns = z
  .union([scalar, z.array(scalar).min(1)])
  .transform((value) => (Array.isArray(value) ? value : [value]).map(String));

const match = {
  metric: patterns.optional().describe("A metric name or a list of them, in which * stands for any text."),
  cluster: patterns.optional().describe("A cluster name or a list of them, in which * stands for any text."),
  where: z
    .record(name, patterns)
    .optional()
    .describe("Attributes that a series must all have, each with a value or a list, in which * stands for any text."),
};

const filter = z
  .strictObject(match)
  .refine(
    ({ metric, cluster, where = {} }) => metric || cluster || Object.keys(where).length > 0,
    "This would match every series. Give metric, cluster or where.",
  );

const attributes = z
  .strictObject({
    ...match,
    rename: z.record(name, name).optional().describe("Old names, each with its new one. Done first."),
    drop: z.array(name).optional().describe("Names to take away, in which * stands for any text. Done second."),
    add: z.record(name, scalar).optional().describe("Names with the value to set. Done last."),
  })
  .refine(({ rename, drop, add }) => rename || drop || add, "This would change nothing. Give add, rename or drop.");

const rollup = z
  .strictObject({
    ...match,
    metric: patterns.describe("The metric or metrics to roll up, in which * stands for any text."),
    into: name.describe("The name of the new metric."),
    by: z.array(name).optional().describe("The attributes to keep."),
    without: z.array(name).optional().describe("The attributes to leave out."),
  })
  .refine(({ by, without }) => !by !== !without, "Give either by or without.")
  .refine(({ metric, into }) => !metric.includes(into), {
    path: ["into"],
    message: "A roll-up into its own metric would count everything twice. Choose a new name.",
  });

const processor = z
  .strictObject({
    keep: filter.optional().describe("Keeps the series that match and drops all others."),
    drop: filter.optional().describe("Drops the series that match."),
    attributes: attributes.optional().describe("Changes the attributes of the series that match."),
    rollup: rollup.optional().describe("Adds the series that match to a new metric with fewer attributes."),
  })
  .refine((step) => Object.keys(step).length === 1, "A step has exactly one of keep, drop, attributes and rollup.");

export const processorsSettings = z
  .array(processor)
  .max(100)
  .default([])
  .describe("Steps that every series passes, in order, before it is counted.");

export type Processor = z.output<typeof processor>;
export type Match = z.output<typeof filter>;
