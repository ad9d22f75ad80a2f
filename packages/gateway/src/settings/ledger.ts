import { size } from "@outturn/runtime/settings";
import { z } from "zod";

const count = (most: number, description: string): z.ZodDefault<z.ZodInt> =>
  z.int().min(1).max(16_000_000).default(most).describe(description);

export const limitsSettings = z
  .strictObject({
    seriesPerNode: count(20_000, "The series of one node. Past it, counts fold into an overflow series."),
    series: count(2_000_000, "The series of all nodes. A node gets a new one while it has fewer than are left."),
    streamsPerSource: count(
      200_000,
      "The streams of one process, those that fold into an overflow series included. Past it, new ones are rejected.",
    ),
    streams: count(4_000_000, "The streams of all processes. One gets a new stream while it has fewer than are left."),
    sources: count(
      100_000,
      "The processes heard from in the last hour. Past it, silent ones make room, or else the points of new ones are rejected.",
    ),
    pending: size("1kb")
      .prefault("128mb")
      .describe("The size of the exports that wait to be written and counted. Past it, senders get 503."),
  })
  .prefault({})
  .describe("Bounds on what senders can make the gateway hold.");

export type Limits = z.output<typeof limitsSettings>;
