import { PRESSURE_METRICS, type PressurePoint, pressureStats } from "@outturn/model";
import type { FastifyInstance } from "fastify";
import { z } from "zod";
import type { Reader, Row } from "../ledger/reader.ts";
import type { Tree } from "./answer.ts";
import { envelopeSchema, NODE_IDS, nodeStats, ONLY_PATH } from "./envelope.ts";
import { flag, slidingWindow } from "./parameters.ts";
import { addRoute } from "./route.ts";

const { nodeMemory: _memory, nodeLimit: _limit, ...SHOWN } = PRESSURE_METRICS;
const ALL_METRICS: readonly string[] = Object.values(SHOWN);
const TOP_METRICS: readonly string[] = [SHOWN.mode, SHOWN.nodeRejections];
const KEYS = ["shard", "role", "pool", "reason", "mode"];

/** Over several nodes, these have a highest value but no sum. */
const HIGHEST_WINS: ReadonlySet<string> = new Set([SHOWN.mode, SHOWN.shardLastSuccess]);

function pointsOf(metric: string, rows: readonly Row[]): PressurePoint[] {
  const points = new Map<string, PressurePoint>();
  for (const { key: attributes, value } of rows) {
    const key = JSON.stringify(KEYS.map((name) => attributes[name]));
    const before = points.get(key)?.value ?? 0;
    points.set(key, { metric, attributes, value: HIGHEST_WINS.has(metric) ? Math.max(before, value) : before + value });
  }
  return [...points.values()];
}

/** So that `?path` reaches every key. */
function treeOf(value: object): Tree {
  return new Map(Object.entries(value).map(([key, inner]) => [key, typeof inner === "object" ? treeOf(inner) : inner]));
}

const figures = z.record(z.string(), z.number());
const shard = z.object({
  memory: z.object({ current: figures, total: figures }).partial(),
  rejection: z.record(z.string(), z.record(z.string(), z.union([z.number(), figures]))),
  last_successful_timestamp: figures,
  indexing: figures,
  memory_allocation: z.object({ current: figures, limit: figures }).partial(),
});
const section = z.object({
  stats: z.record(z.string(), shard.partial()),
  total_rejections_breakup: figures,
  total_rejections_breakup_shadow_mode: figures,
  enabled: z.boolean(),
  enforced: z.boolean(),
});

export function addPressure(app: FastifyInstance, reader: Reader): void {
  addRoute(app, {
    url: "/_nodes[/:ids]/stats/shard_indexing_pressure",
    summary: "Bytes in flight, limits and refusals for each shard",
    path: NODE_IDS,
    query: {
      include_all: flag.describe("Also the shards with nothing in flight."),
      top: flag.describe("Only the node's totals."),
      duration: slidingWindow,
      ...ONLY_PATH,
    },
    answer: envelopeSchema({ shard_indexing_pressure: section.partial() }),
    handle({ include_all: includeAll, top, ...scope }) {
      const metrics = top ? TOP_METRICS : ALL_METRICS;
      return nodeStats(reader, scope, {
        selections: metrics.map((metric) => ({ metric, by: KEYS, where: [], highest: HIGHEST_WINS.has(metric) })),
        build(rows, nodes) {
          const points = metrics.flatMap((metric, position) => pointsOf(metric, rows[position] ?? []));
          return treeOf({
            shard_indexing_pressure: pressureStats(points, { includeAll, top, bothModes: nodes.length > 1 }),
          });
        },
      });
    },
  });
}
