import { METRICS, type Operation } from "@outturn/model";
import type { FastifyInstance } from "fastify";
import { z } from "zod";
import type { Condition, Reader, Row } from "../ledger/reader.ts";
import { add, branch, type Tree } from "./answer.ts";
import { envelopeSchema, NODE_IDS, nodeStats, ONLY_PATH } from "./envelope.ts";
import { flag, list, patterns, slidingWindow } from "./parameters.ts";
import { addRoute } from "./route.ts";

const WRITES: readonly Operation[] = ["index", "create", "update", "delete"];

function indexing(rows: readonly Row[], byCode: boolean, byReason: boolean): Tree {
  const tree: Tree = new Map();
  const docStatus = branch(tree, "indices", "indexing", "doc_status");
  const operations = branch(tree, "indices", "indexing", "operations");
  for (const operation of WRITES) branch(operations, operation);
  for (const { key, value } of rows) {
    // An item that was not seen has the request's status, and must not pass for a success.
    const code = String((key.outcome !== "unknown" && key.status) || "unknown");
    const reason = String(key.reason ?? "_none");
    for (const counts of [docStatus, branch(operations, String(key.operation))]) {
      if (byReason) add(byCode ? branch(counts, code) : counts, reason, value);
      else add(counts, byCode ? code : code.replace(/^(\d)\d\d$/, "$1xx"), value);
    }
  }
  return tree;
}

const statusPattern = z
  .string()
  .regex(/^[1-5](\d\d|xx)$/, "Write statuses or classes, such as 400,429 or 5xx.")
  .transform((code) => code.replace("xx", "*"));
const view = z.record(z.string(), z.union([z.number(), z.record(z.string(), z.number())]));

export function addIndexing(app: FastifyInstance, reader: Reader): void {
  addRoute(app, {
    url: "/_nodes[/:ids]/stats/indices/indexing",
    summary: "Document writes by status, those inside bulks included",
    path: NODE_IDS,
    query: {
      code_view: flag.describe("Count by status, not by class of status."),
      reason_view: flag.describe("Count by reason. With code_view, by status and then by reason."),
      codes: list(statusPattern).optional().describe("Only these statuses, such as 400,429 or 5xx, counted by status."),
      index: patterns.optional().describe("Only these indices, as a comma list with `*`."),
      duration: slidingWindow,
      ...ONLY_PATH,
    },
    answer: envelopeSchema({
      indices: z.object({ indexing: z.object({ doc_status: view, operations: z.record(z.string(), view) }).partial() }),
    }),
    handle({ code_view, reason_view: byReason = false, codes, index, ...scope }) {
      const byCode = code_view ?? (codes !== undefined && !byReason);
      const where: Condition[] = [{ key: "operation", patterns: WRITES }];
      if (codes) where.push({ key: "status", patterns: codes });
      if (index) where.push({ key: "index", patterns: index });
      return nodeStats(reader, scope, {
        selections: [
          { metric: METRICS.items, by: ["operation", "status", "outcome", ...(byReason ? ["reason"] : [])], where },
        ],
        build: ([rows = []]) => indexing(rows, byCode, byReason),
      });
    },
  });
}
