import { Readable } from "node:stream";
import type { SinkStatus, SinksResponse } from "@outturn/model";
import { systemClock } from "@outturn/runtime";
import { EXPOSITION_TYPE } from "@outturn/sinks";
import type { FastifyInstance } from "fastify";
import { z } from "zod";
import { type ExposedLedger, scrapeOf } from "../deliver/snapshot-lists.ts";
import { addRoute } from "./route.ts";

export interface PipelineStatus {
  sinks(): SinkStatus[] | Promise<SinkStatus[]>;
  /** One for each ledger in this process. */
  snapshots(): readonly ExposedLedger[];
}

const sinkSchema = z.looseObject({
  name: z.string(),
  type: z.string(),
  state: z.string(),
  lag: z.object({ batches: z.number(), bytes: z.number(), seconds: z.number() }),
  sent: z.object({ batches: z.number(), records: z.number() }),
  retries: z.number(),
  merged_batches: z.number(),
  dropped_records: z.number(),
  last_success: z.iso.datetime().nullable(),
  last_error: z.object({ time: z.iso.datetime(), message: z.string() }).nullable(),
  first_attempt: z.iso.datetime().optional(),
});

/** The routes about what leaves the gateway. */
export function addPipeline(app: FastifyInstance, pipeline: PipelineStatus): void {
  addRoute(app, {
    url: "/api/sinks",
    summary: "How each sink is doing",
    answer: z.object({ sinks: z.array(sinkSchema) }).describe("The sinks"),
    handle: async (): Promise<SinksResponse> => ({ sinks: await pipeline.sinks() }),
  });
  app.get("/metrics", {
    config: { needs: "read" },
    schema: {
      summary: "Every current series, for Prometheus to scrape",
      response: { 200: { description: "The text format", content: { "text/plain": { schema: { type: "string" } } } } },
    },
    handler: (_request, reply) =>
      reply.type(EXPOSITION_TYPE).send(Readable.from(scrapeOf(pipeline.snapshots(), systemClock))),
  });
}
