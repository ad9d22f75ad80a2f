// A small document store that uses the library as any Fastify service would. Its failures are real ones.
import type { Item, Outturn } from "@outturn/instrumentation";
import { type FastifyInstance, fastify } from "fastify";

export interface DemoWrite {
  readonly operation: "index" | "create" | "delete";
  readonly index: string;
  readonly id: string;
  readonly price?: unknown;
}

export interface ServiceOptions {
  /** Writes that one bulk may hold. The rest are pushed back with a 429. */
  readonly queueSize: number;
}

const MAX_DOCUMENTS = 10_000;

export function createService(outturn: Outturn, { queueSize }: ServiceOptions): FastifyInstance {
  const prices = new Map<string, number>();

  function apply({ operation, index, id, price }: DemoWrite): Pick<Item, "result" | "error"> {
    const key = `${index}/${id}`;
    if (operation === "delete") return { result: prices.delete(key) ? "deleted" : "not_found" };
    if (typeof price !== "number") return { error: "mapper_parsing_exception" };
    const exists = prices.has(key);
    if (exists && operation === "create") return { error: "version_conflict_engine_exception" };
    if (prices.size >= MAX_DOCUMENTS) prices.clear();
    prices.set(key, price);
    return { result: exists ? "updated" : "created" };
  }

  let pushedBackAt = Number.NEGATIVE_INFINITY;
  const store = outturn.component("store", { check: () => ({ description: `It holds ${prices.size} documents.` }) });
  store.gauge("documents", () => prices.size);
  outturn.component("write-queue", {
    dependsOn: ["store"],
    check: () => ({
      description: `It takes ${queueSize} writes of a bulk.`,
      trouble: Date.now() - pushedBackAt < 60_000 ? "Writes were pushed back in the last minute." : undefined,
    }),
  });

  const app = fastify();
  app.register(outturn.fastify);

  const bulk = { outturn: { name: "bulk_action", group: "document", category: "indexing" } } as const;
  app.post<{ Body: DemoWrite[] }>("/bulk", { config: bulk }, async (request) => {
    const items = request.body.map((write, position) => ({
      operation: write.operation,
      index: write.index,
      ...(position < queueSize ? apply(write) : { error: "rejected_execution_exception" }),
    }));
    if (items.length > queueSize) pushedBackAt = Date.now();
    for (const item of items) outturn.attemptOf(request).item(item);
    return { errors: items.some((item) => item.error), items };
  });

  const search = { outturn: { name: "search_action", group: "search", category: "searching" } } as const;
  app.post<{ Body: { below?: unknown } }>("/search", { config: search }, async ({ body: { below } }) => {
    if (typeof below !== "number")
      throw Object.assign(new Error("below must be a number"), { statusCode: 400, type: "parsing_exception" });
    return { hits: [...prices.values()].filter((price) => price < below).length };
  });

  // This route has no name of its own, so it is named after its path.
  app.get<{ Params: { id: string } }>("/products/:id", async ({ params }, reply) => {
    const price = prices.get(`products/${params.id}`);
    return reply.code(price === undefined ? 404 : 200).send({ price });
  });

  return app;
}
