import { near } from "@outturn/model";
import { duration } from "@outturn/runtime/settings";
import { z } from "zod";
import type { Condition } from "../ledger/reader.ts";
import { quoted, Refusal } from "../server/refusal.ts";

const MAX_LIST_LENGTH = 200;

export const text = z.string().min(1, "It is empty.");

export const flag = z
  .enum(["", "true", "false"], "Write it bare, or as =true or =false.")
  .transform((value) => value !== "false")
  .optional();

/** A comma list, each entry of which `entry` reads. */
export function list<T>(entry: z.ZodType<T, string>): z.ZodType<T[], string> {
  return z
    .string()
    .transform((value) => value.split(",").map((part) => part.trim()))
    .pipe(z.array(entry).max(MAX_LIST_LENGTH, `It has more than ${MAX_LIST_LENGTH} entries.`));
}

export const names = list(z.string().min(1, "It has an empty entry."));

/** A comma list with `*`, in which the engine's `_all` also stands for everything. */
export const patterns = names.transform((entries) => entries.map((entry) => (entry === "_all" ? "*" : entry)));

export const slidingWindow = duration("1ms", "24h")
  .optional()
  .describe("Count only this sliding window, such as 60s, up to 24h. Without it, counts are all-time totals.");

/** The parameters that every route takes. */
export const COMMON = {
  cluster: text.optional().describe("Only this cluster. `*` stands for any text."),
  pretty: flag.describe("Indent the answer."),
  allow_incomplete: flag.describe("In a fleet, answer even if a part of it is missing, and name that in `incomplete`."),
};

export function inCluster(cluster: string | undefined): Condition[] {
  return cluster === undefined ? [] : [{ key: "cluster", patterns: [cluster] }];
}

/** Reads the parameters of a query string or a path, or throws a 400 that names every fault. */
export function readParameters<Schema extends z.ZodObject>(schema: Schema, given: object): z.output<Schema> {
  const known = Object.keys(schema.shape);
  const values = new Map(Object.entries(given));
  const faults = [...values.keys()]
    .filter((name) => !known.includes(name))
    .slice(0, 10)
    .map((name) => {
      const meant = near(name, known);
      const advice = meant === undefined ? `The parameters here are ${known.join(", ")}.` : `Did you mean "${meant}"?`;
      return `Unknown parameter ${quoted(name)}. ${advice}`;
    });
  const result = schema.safeParse(given);
  for (const { path, code, message } of result.error?.issues.slice(0, 10) ?? []) {
    const value = values.get(String(path[0]));
    const repeated = Array.isArray(value) && code !== "custom" && code !== "too_big";
    const problem = value === undefined ? "It is required." : repeated ? "Give it only once." : message;
    faults.push(`Parameter "${String(path[0])}": ${problem}`);
  }
  if (!result.success || faults.length > 0) throw new Refusal("illegal_argument", faults.join(" "));
  return result.data;
}
