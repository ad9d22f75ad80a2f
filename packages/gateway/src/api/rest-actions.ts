import { type Attributes, type Category, ERROR_OUTCOMES, METRICS, wildcard } from "@outturn/model";
import type { FastifyInstance } from "fastify";
import { z } from "zod";
import type { Reader, Row } from "../ledger/reader.ts";
import { add, branch, type Tree } from "./answer.ts";
import { envelopeSchema, NODE_IDS, nodeStats, ONLY_PATH } from "./envelope.ts";
import { flag, patterns, slidingWindow } from "./parameters.ts";
import { addRoute } from "./route.ts";

const CATEGORIES: readonly unknown[] = ["indexing", "searching", "others"] satisfies Category[];
const ERROR_CLASSES: ReadonlyMap<unknown, string> = new Map(
  ERROR_OUTCOMES.map((outcome) => [outcome, outcome === "server_error" ? "5xx" : "4xx"]),
);

export function actionOf({ action = "unknown_action" }: Attributes): string {
  return String(action);
}

function groupKey({ group = "other" }: Attributes): string {
  return `${group}_action`;
}

/** An action that is named like one of the two sums must not be mixed into it. */
function actionKey(key: Attributes): string {
  const action = actionOf(key);
  return action === "all" || action === "errors" ? `${action}_action` : action;
}

function restActions(rows: readonly Row[], keyOf: (key: Attributes) => string): Tree {
  const actions: Tree = new Map();
  const all = branch(actions, "all");
  const errors: Tree = new Map();
  for (const category of CATEGORIES) branch(errors, String(category)).set("4xx", 0).set("5xx", 0);
  for (const { key, value } of rows) {
    const status = String(key.status ?? "unknown");
    add(all, status, value);
    add(branch(actions, keyOf(key)), status, value);
    const errorClass = ERROR_CLASSES.get(key.outcome);
    if (errorClass)
      add(branch(errors, CATEGORIES.includes(key.category) ? String(key.category) : "others"), errorClass, value);
  }
  return new Map([["rest_actions", actions.set("errors", errors)]]);
}

const counts = z.record(z.string(), z.number());

export function addRestActions(app: FastifyInstance, reader: Reader): void {
  addRoute(app, {
    url: "/_nodes[/:ids]/stats/rest_actions[/:actions]",
    summary: "Requests by action and status",
    path: { ...NODE_IDS, actions: patterns.optional().describe("A comma list of actions, with `*`.") },
    query: {
      rest_actions_grouped: flag.describe("Count by group of actions."),
      duration: slidingWindow,
      ...ONLY_PATH,
    },
    answer: envelopeSchema({
      rest_actions: z
        .object({ all: counts, errors: z.record(z.string(), counts) })
        .partial()
        .catchall(counts),
    }),
    handle({ actions, rest_actions_grouped: grouped, ...scope }) {
      const keyOf = grouped ? groupKey : actionKey;
      const tests = actions?.map(wildcard);
      const asked = ({ key }: Row): boolean => !tests || tests.some((fits) => fits(actionOf(key)) || fits(keyOf(key)));
      const by = ["action", "category", "status", "outcome", ...(grouped ? ["group"] : [])];
      return nodeStats(reader, scope, {
        selections: [{ metric: METRICS.requests, by, where: [] }],
        build: ([rows = []]) => restActions(rows.filter(asked), keyOf),
      });
    },
  });
}
