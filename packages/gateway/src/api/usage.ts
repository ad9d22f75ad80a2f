import { METRICS } from "@outturn/model";
import type { FastifyInstance } from "fastify";
import { z } from "zod";
import type { NodeStatus, Reader, Row } from "../ledger/reader.ts";
import { add, type Tree } from "./answer.ts";
import { envelopeSchema, NODE_IDS, nodeStats, ONLY_PATH } from "./envelope.ts";
import { slidingWindow } from "./parameters.ts";
import { actionOf } from "./rest-actions.ts";
import { addRoute } from "./route.ts";

function usage(rows: readonly Row[], nodes: readonly NodeStatus[], now: number, duration = now): Tree {
  const actions: Tree = new Map();
  for (const { key, value } of rows) add(actions, actionOf(key), value);
  const first = [...nodes, ...rows].reduce((earliest, { firstSeen = now }) => Math.min(earliest, firstSeen), now);
  return new Map<string, unknown>([
    ["timestamp", now],
    ["since", Math.max(first, now - duration)],
    ["rest_actions", actions],
  ]);
}

export function addUsage(app: FastifyInstance, reader: Reader): void {
  addRoute(app, {
    url: "/_nodes[/:ids]/usage",
    summary: "Requests by action",
    path: NODE_IDS,
    query: { duration: slidingWindow, ...ONLY_PATH },
    answer: envelopeSchema({
      timestamp: z.number(),
      since: z.number().describe("When counting began, in milliseconds since 1970."),
      rest_actions: z.record(z.string(), z.number()),
    }),
    handle(scope) {
      const now = Date.now();
      return nodeStats(reader, scope, {
        selections: [{ metric: METRICS.requests, by: ["action"], where: [] }],
        build: ([rows = []], nodes) => usage(rows, nodes, now, scope.duration),
      });
    },
  });
}
