import { type QueryResponse, type QueryResponseRow, quantile } from "@outturn/model";
import { duration } from "@outturn/runtime/settings";
import type { FastifyInstance } from "fastify";
import { z } from "zod";
import type { Condition, Reader, Row } from "../ledger/reader.ts";
import { Refusal } from "../server/refusal.ts";
import { isoTime } from "./answer.ts";
import { inCluster, list, names, slidingWindow, text } from "./parameters.ts";
import { addRoute } from "./route.ts";

const MAX_ROWS = 10_000;
const MAX_STEPS = 10_000;
/** In one answer, over all rows. */
const MAX_POINTS = 200_000;
const MAX_CONDITIONS = 20;
/** How far back `step` looks when there is no `duration`. */
const DEFAULT_SPAN_MS = 3_600_000;

const conditions = z.union([z.string(), z.array(z.string())]).transform((given, context): Condition[] => {
  const parts = [given].flat().map((condition) => /^([^:]+):(.*)$/s.exec(condition));
  if (parts.includes(null)) context.addIssue("Write KEY:VALUES, such as outcome:rejected,server_error.");
  if (parts.length > MAX_CONDITIONS) context.addIssue(`Give it at most ${MAX_CONDITIONS} times.`);
  return parts.map((part) => ({ key: part?.[1] ?? "", patterns: part?.[2]?.split(",") ?? [] }));
});

const fraction = z.string().regex(/^(0(\.\d+)?|1(\.0+)?)$/, "Write numbers from 0 to 1, such as 0.5,0.99.");

const rowLimit = z
  .string()
  .refine((limit) => /^[1-9]\d*$/.test(limit) && Number(limit) <= MAX_ROWS, `Write a number from 1 to ${MAX_ROWS}.`)
  .transform(Number);

const time = z.iso.datetime();
const rowSchema = z.object({
  key: z.record(z.string(), z.union([z.string(), z.number(), z.boolean()])),
  value: z.number().nullable(),
  first_seen: time.nullable(),
  last_seen: time.nullable(),
  sum: z.number().optional(),
  quantiles: z.record(z.string(), z.number().nullable()).optional(),
  points: z.array(z.object({ time, value: z.number() })).optional(),
}) satisfies z.ZodType<QueryResponseRow>;

function shown(row: Row, quantiles: readonly string[]): QueryResponseRow {
  const { key, value, firstSeen, lastSeen, histogram, points } = row;
  return {
    key,
    value,
    first_seen: isoTime(firstSeen),
    last_seen: isoTime(lastSeen),
    ...(histogram && {
      sum: histogram.sum,
      quantiles: Object.fromEntries(quantiles.map((rank) => [rank, quantile(histogram, Number(rank)) ?? null])),
    }),
    points: points?.map(([start, increase]) => ({ time: new Date(start).toISOString(), value: increase })),
  };
}

export function addQuery(app: FastifyInstance, reader: Reader): void {
  addRoute(app, {
    url: "/api/query",
    summary: "Any metric, filtered and grouped",
    query: {
      metric: text.describe("The metric's OTLP name."),
      by: names.optional().describe("A comma list of `cluster`, `node` and attributes. Without it there is one row."),
      where: conditions.optional().describe("KEY:VALUES, with a comma list and `*`. It may repeat, and all must hold."),
      duration: slidingWindow,
      step: duration("1ms", "24h").optional().describe("Also give each row's increases in steps of this length."),
      quantiles: list(fraction).prefault("0.5,0.9,0.99").describe("The quantiles to give of a histogram."),
      limit: rowLimit.prefault(String(MAX_ROWS)).describe("Only this many rows, the largest first."),
    },
    answer: z
      .object({ rows: z.array(rowSchema), truncated: z.literal(true).optional() })
      .describe("The rows, the largest first"),
    async handle({ metric, by = [], where = [], cluster, duration, step, quantiles, limit }): Promise<QueryResponse> {
      const steps = step === undefined ? 1 : Math.ceil((duration ?? DEFAULT_SPAN_MS) / step);
      if (steps > MAX_STEPS) {
        const message = `Parameter "step": It makes ${steps} steps, and ${MAX_STEPS} are allowed. Lengthen it, or shorten "duration".`;
        throw new Refusal("illegal_argument", message);
      }
      const most = Math.min(limit, Math.floor(MAX_POINTS / steps));
      const selection = { metric, by, where: [...inCluster(cluster), ...where], duration, step };
      // One more than is shown, to learn whether there are more.
      const rows = await reader.select({ ...selection, limit: most + 1 });
      const largest = rows.sort((a, b) => b.value - a.value).slice(0, most);
      return { rows: largest.map((row) => shown(row, quantiles)), ...(rows.length > most && { truncated: true }) };
    },
  });

  addRoute(app, {
    url: "/api/metrics",
    summary: "The names of the metrics that can be queried",
    answer: z.object({ metrics: z.array(z.string()) }).describe("The names, over all clusters"),
    handle: async () => ({ metrics: (await reader.metrics()).toSorted() }),
  });
}
