import { duration, size } from "@outturn/runtime/settings";
import { z } from "zod";
import { DEFAULT_LIMITS } from "./body/reader.ts";
import type { RouteSetting } from "./routes/route.ts";

const method = z.string().regex(/^[A-Z]+$/, "Write a method in capitals, such as GET.");

const routeSettings = z.strictObject({
  method: z
    .union([method, z.array(method).min(1)])
    .optional()
    .describe("A method or a list of them. Absent, any fits."),
  path: z
    .string()
    .regex(
      /^(\/(\{[^/{}]+\}|\*|[^/{}*?:\s][^/{}*?\s]*))*(\/|\/\*\*)?$/,
      "Write a path such as /orders/{id} or /files/**.",
    )
    .min(1)
    .describe("The path. `{name}` or `*` stands for one segment, and a last `**` for any number of them."),
  action: z
    .string()
    .regex(/^[\w.:-]{1,100}$/, "Write up to 100 letters, digits, dots, colons, dashes or underscores.")
    .describe("The name that its requests are counted under."),
  group: z
    .enum(["document", "search", "index", "cluster", "cat", "nodes", "snapshot", "ingest", "plugin", "other"])
    .default("other")
    .describe("The action's group."),
  category: z
    .enum(["indexing", "searching", "others"])
    .optional()
    .describe("The action's category. Absent, it is `searching` in the group `search`, and otherwise `others`."),
}) satisfies z.ZodType<RouteSetting, RouteSetting>;

export const routesSettings = z
  .array(routeSettings)
  .default([])
  .describe("Names for the actions of any HTTP service. The first that fits wins, ahead of the engine's own names.");

const indexGroup = z.strictObject({
  match: z.string().min(1).describe("A pattern for index names, in which `*` stands for any text."),
  as: z
    .string()
    .regex(/^[^\p{Cc},]{1,255}$/u, "Write 1 to 255 characters, with no comma or control character.")
    .describe("The label that these indices share."),
});

export const indicesSettings = z
  .strictObject({
    groups: z
      .array(indexGroup)
      .default([])
      .describe("Labels for your own naming schemes. The first that fits wins, ahead of folding."),
    limit: z
      .int()
      .min(1)
      .max(10_000)
      .default(500)
      .describe("How many index labels are held at once. Further indices are `_other`."),
    idleAfter: duration()
      .prefault("1h")
      .describe("How long a label must be unused before a full table gives its slot to another."),
  })
  .prefault({})
  .describe("The `index` attribute.");

export const scanSettings = z
  .strictObject({
    inflatedLimit: size("1kb")
      .prefault(`${DEFAULT_LIMITS.inflatedLimit / 2 ** 20}mb`)
      .describe("How far a compressed body is inflated for reading. Past it the scan stops and the traffic goes on."),
    bufferLimit: size("1kb", "256mb")
      .prefault(`${DEFAULT_LIMITS.bufferLimit / 2 ** 20}mb`)
      .describe("The largest CBOR, SMILE or YAML reply that is read. These formats are held whole."),
  })
  .prefault({})
  .describe("Limits on reading bodies.");
