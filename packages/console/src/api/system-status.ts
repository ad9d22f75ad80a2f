// The state of nodes, health and sinks, which every page needs for the marks in its navigation.
import type { LatestHealth, ListedNode, NodesResponse, SinkStatus, SinksResponse } from "@outturn/model";
import type { Client } from "./client.ts";

/** A part that could not be read is its error, so that it takes down only the pages that are about it. */
export interface Fleet {
  readonly nodes: readonly ListedNode[] | Error;
  readonly sinks: readonly SinkStatus[] | Error;
  readonly health: LatestHealth["healthStatus"] | Error;
}

export async function loadFleet(client: Client): Promise<Fleet> {
  const part = <Body, T>(path: string, pick: (body: Body) => T): Promise<T | Error> =>
    client.get<Body>(path).then(pick, (error: Error) => error);
  const [nodes, sinks, health] = await Promise.all([
    part("api/nodes", (body: NodesResponse) => body.nodes),
    part("api/sinks", (body: SinksResponse) => body.sinks),
    part("api/health", (body: LatestHealth) => body.healthStatus),
  ]);
  return { nodes, sinks, health };
}

export function needed<T>(part: T | Error): T {
  if (part instanceof Error) throw part;
  return part;
}
