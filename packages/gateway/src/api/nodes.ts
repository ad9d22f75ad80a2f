import type { ListedNode, NodesResponse } from "@outturn/model";
import type { FastifyInstance } from "fastify";
import { z } from "zod";
import type { Reader } from "../ledger/reader.ts";
import { nodeState, nodesIn } from "./envelope.ts";
import { addRoute } from "./route.ts";

const nodeSchema = z.object({
  cluster: z.string(),
  node: z.string(),
  state: nodeState,
  first_seen: z.iso.datetime(),
  last_seen: z.iso.datetime(),
  resource: z.record(z.string(), z.unknown()),
}) satisfies z.ZodType<ListedNode>;

export function addNodes(app: FastifyInstance, reader: Reader): void {
  addRoute(app, {
    url: "/api/nodes",
    summary: "The nodes heard from in the last hour",
    answer: z.object({ nodes: z.array(nodeSchema) }).describe("The nodes, by cluster and name"),
    handle: async (scope): Promise<NodesResponse> => ({
      nodes: (await nodesIn(reader, scope.cluster)).map(({ cluster, node, state, firstSeen, lastSeen, resource }) => ({
        cluster,
        node,
        state,
        first_seen: new Date(firstSeen).toISOString(),
        last_seen: new Date(lastSeen).toISOString(),
        resource,
      })),
    }),
  });
}
