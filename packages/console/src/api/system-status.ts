// The state of nodes, health and sinks, which every page needs for the marks in its navigation.
import type { LatestHealth, ListedNode, NodesResponse, SinkStatus, SinksResponse } from "@outturn/model";
import type { ApiClient } from "./client.ts";

/** A part that failed to load holds its error, so that only the pages that need that part fail. */
export interface SystemStatus {
  readonly nodes: readonly ListedNode[] | Error;
  readonly sinks: readonly SinkStatus[] | Error;
  readonly health: LatestHealth["healthStatus"] | Error;
}

export async function loadSystemStatus(client: ApiClient): Promise<SystemStatus> {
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
