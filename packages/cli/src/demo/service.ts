// A small document store that uses the library as any Fastify service would. Its failures are real ones.
import type { Item, Outturn } from "@outturn/instrumentation";
import { type FastifyInstance, fastify } from "fastify";
import type { Fault } from "./script.ts";

export interface DemoWrite {
  readonly operation: "index" | "create" | "delete";
  readonly index: string;
  readonly id: string;
  readonly price?: unknown;
}

const MAX_DOCUMENTS = 10_000;
/** The writes of one bulk that the orders' node still takes while its queue is full. */
const ROOM_IN_QUEUE = 6;
/** In the engine's words, from which the library reads the pool and the node. */
const QUEUE_FULL = {
  type: "rejected_execution_exception",
  reason:
    "rejected execution of a write on OpenSearchThreadPoolExecutor[name = demo-3/write, queue capacity = 1, " +
    "org.opensearch.common.util.concurrent.OpenSearchThreadPoolExecutor@1[Running, pool size = 1, active threads = 1, " +
    "queued tasks = 1, completed tasks = 1]]",
};

export function createService(outturn: Outturn, fault: () => Fault | undefined): FastifyInstance {
  const prices = new Map<string, number>();

  function refusalOf({ index }: DemoWrite, position: number): Partial<Item> | undefined {
    if (!index.startsWith("orders")) return undefined;
    if (fault() === "queue" && position >= ROOM_IN_QUEUE) return { error: QUEUE_FULL };
    if (fault() !== "block") return undefined;
    return { error: "cluster_block_exception", status: 403, cause: "index_blocked", subject: "write" };
  }

  function apply({ operation, index, id, price }: DemoWrite): Partial<Item> {
    const key = `${index}/${id}`;
    if (operation === "delete") return { result: prices.delete(key) ? "deleted" : "not_found" };
    if (typeof price !== "number")
      return { error: "mapper_parsing_exception", cause: "mapping_conflict", subject: "price" };
    const exists = prices.has(key);
    if (exists && operation === "create") return { error: "version_conflict_engine_exception" };
    if (prices.size >= MAX_DOCUMENTS) prices.clear();
    prices.set(key, price);
    return { result: exists ? "updated" : "created" };
  }

  const store = outturn.component("store", { check: () => ({ description: `It holds ${prices.size} documents.` }) });
  store.gauge("documents", () => prices.size);
  outturn.component("write-queue", {
    dependsOn: ["store"],
    check: () => ({
      description: "It holds the writes that wait.",
      trouble: fault() === "queue" ? "Writes are being pushed back." : undefined,
    }),
  });

  const app = fastify();
  app.register(outturn.fastify);

  const bulk = { outturn: { name: "bulk_action", group: "document", category: "indexing" } } as const;
  app.post<{ Body: DemoWrite[] }>("/bulk", { config: bulk }, async (request) => {
    const items = request.body.map((write, position) => ({
      operation: write.operation,
      index: write.index,
      ...(refusalOf(write, position) ?? apply(write)),
    }));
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
