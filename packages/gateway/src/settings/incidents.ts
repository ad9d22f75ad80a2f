import { duration } from "@outturn/runtime/settings";
import { z } from "zod";

const pattern = z.string().min(1, "It is empty. Leave the key out to match anything.").max(500);

const ignored = z
  .strictObject({
    cause: pattern.optional().describe("The cause, such as `index_missing`."),
    index: pattern.optional().describe("The index, as the metrics name it."),
    client: pattern.optional().describe("The client."),
    subject: pattern.optional().describe("The subject, such as a field or a plugin."),
  })
  .refine((rule) => Object.keys(rule).length > 0, "It would match everything. Give a cause, index, client or subject.");

export const incidentsSettings = z
  .strictObject({
    ignore: z
      .array(ignored)
      .max(200)
      .default([])
      .describe("What is usual here. An entry matches when all of its patterns fit, and `*` stands for any text."),
    steadyFor: duration("1s", "24h")
      .prefault("2h")
      .describe("How long an index must be written in every minute before a pause is an incident."),
    closeAfter: duration("1s", "1h")
      .prefault("90s")
      .describe("How long after its last sign an incident closes. The waits of the rules are shares of it."),
    runbookUrl: z
      .string()
      .regex(/^(https?:\/\/|\/)[^\s#]*$/, "Write an http or https URL, or a path on the gateway, without a `#`.")
      .default("/runbook")
      .describe("The runbook that incidents link to. Each adds `#` and its cause."),
  })
  .prefault({});
export type IncidentsSettings = z.output<typeof incidentsSettings>;
