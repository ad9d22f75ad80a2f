import { type HealthAnswer, type HealthEntry, type HealthLogs, INDICATORS } from "@outturn/model";
import type { FastifyInstance } from "fastify";
import { z } from "zod";
import { entrySchema, matcher } from "../health/entry.ts";
import type { Health } from "../health/health.ts";
import { CURSOR } from "../health/history.ts";
import { Refusal } from "../server/refusal.ts";
import { list, text } from "./parameters.ts";
import { addRoute } from "./route.ts";

const LONGEST_PAGE = 1000;
const PAGE_FAULT = `Write a whole number from 1 to ${LONGEST_PAGE}.`;

const colour = z.string().toUpperCase().pipe(z.enum(INDICATORS, "Write GREEN, YELLOW or RED."));

const FILTER = {
  node: text.optional().describe("Only the node of this name."),
  plugin: text.optional().describe("Only the plugin of this id."),
  indicator: list(colour).optional().describe("Only these colours, as a comma list."),
};

const ISO_TIME = /^\d{4}-\d\d-\d\d(T\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+ -]\d\d:\d\d))?$/;

const moment = z
  .string()
  // A plus sign that was not escaped arrives as a space.
  .transform((value) =>
    /^\d{1,15}$/.test(value) ? Number(value) : Date.parse(ISO_TIME.test(value) ? value.replace(" ", "+") : ""),
  )
  .pipe(z.number("Write a time such as 2026-12-17T10:00:00Z, or milliseconds since 1970."))
  .optional();

const trigger = z.strictObject({ triggerType: z.literal("Manual").optional() });

function answerOf(entry: z.ZodType, description: string, more: z.ZodRawShape = {}): z.ZodType {
  return z.object({ healthStatus: z.array(entry), ...more }).describe(description);
}

function inOrder<Entry extends HealthEntry>(entries: readonly Entry[]): HealthAnswer<Entry> {
  const order = (a: string, b: string): number => Number(a > b) - Number(a < b);
  return {
    healthStatus: [...entries].sort(
      (a, b) => order(a.cluster, b.cluster) || order(a.nodeId, b.nodeId) || order(a.pluginId, b.pluginId),
    ),
  };
}

export function addHealth(app: FastifyInstance, { reader, checkNow }: Health): void {
  addRoute(app, {
    url: "/api/health",
    summary: "The latest health of each plugin on each node",
    query: FILTER,
    answer: answerOf(entrySchema.extend({ since: z.iso.datetime() }), "The entries, by cluster, node and plugin"),
    handle: async ({ cluster, node, plugin, indicator }) =>
      inOrder(await reader.latest({ cluster, node, plugin, indicators: indicator })),
  });

  addRoute(app, {
    url: "/api/health/startup",
    summary: "The latest startup result of each plugin on each node. It runs no check",
    query: FILTER,
    answer: answerOf(entrySchema, "The entries, by cluster, node and plugin"),
    handle: async ({ cluster, node, plugin, indicator }) =>
      inOrder(await reader.startups({ cluster, node, plugin, indicators: indicator })),
  });

  for (const url of ["/api/health/liveness", "/api/health/readiness"]) {
    addRoute(app, {
      method: "POST",
      url,
      summary: "Check every plugin on every node now",
      needs: "operate",
      query: FILTER,
      body: trigger,
      answer: answerOf(entrySchema, "The new entries, by cluster, node and plugin"),
      async handle({ cluster, node, plugin, indicator }, request) {
        if (!trigger.safeParse(request.body ?? {}).success) {
          throw new Refusal("illegal_argument", 'Send {"triggerType": "Manual"} as JSON, with no other key.');
        }
        return inOrder((await checkNow()).filter(matcher({ cluster, node, plugin, indicators: indicator })));
      },
    });
  }

  addRoute(app, {
    url: "/api/health/logs",
    summary: "The history of health results, a page at a time",
    query: {
      ...FILTER,
      from: moment.describe("The earliest time, in ISO 8601 or milliseconds since 1970."),
      to: moment.describe("The latest time."),
      limit: z
        .string()
        .regex(/^\d+$/, PAGE_FAULT)
        .transform(Number)
        .pipe(z.number().min(1, PAGE_FAULT).max(LONGEST_PAGE, PAGE_FAULT))
        .optional()
        .describe(`The most entries on the page: 100 unless given, and up to ${LONGEST_PAGE}.`),
      after: z
        .string()
        .regex(CURSOR, "Give the `next` of a page.")
        .optional()
        .describe("The `next` of the page before."),
    },
    answer: answerOf(entrySchema.extend({ responseStatusCode: z.int() }), "The entries, newest first", {
      next: z.string().nullable(),
    }),
    async handle({ cluster, node, plugin, indicator, from, to, after, limit = 100 }): Promise<HealthLogs> {
      if (from !== undefined && to !== undefined && from > to) {
        throw new Refusal("illegal_argument", 'Parameter "from": It is later than "to".');
      }
      const question = { cluster, node, plugin, indicators: indicator, from, to, after };
      const found = await reader.history({ ...question, limit: limit + 1 });
      return {
        healthStatus: found.slice(0, limit).map(({ entry }) => ({ ...entry, responseStatusCode: entry.statusCode })),
        next: found.length > limit ? (found[limit - 1]?.cursor ?? null) : null,
      };
    },
  });
}
