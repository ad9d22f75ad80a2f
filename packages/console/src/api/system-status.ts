// The state of incidents, nodes, health and sinks, which every page needs for the marks in its navigation.
import {
  type Incident,
  type IncidentsResponse,
  type LatestHealth,
  type ListedNode,
  type LostEngine,
  lostEnginesOf,
  METRICS,
  type NodesResponse,
  type SinkStatus,
  type SinksResponse,
} from "@outturn/model";
import { type ApiClient, RequestError } from "./client.ts";
import { query } from "./query.ts";

/** A hanging send reports no error, so a sink is `behind` when it reads `ok`, is owed batches and has an incident. */
export type ShownSink = Omit<SinkStatus, "state"> & { readonly state: SinkStatus["state"] | "behind" };

/** A part that failed to load holds its error, so that only the pages that need that part fail. */
export interface SystemStatus {
  /** The open ones. It is undefined if the gateway is of a release that has none. */
  readonly incidents: IncidentsResponse | undefined | Error;
  readonly nodes: readonly ListedNode[] | Error;
  readonly lostEngines: readonly LostEngine[];
  readonly sinks: readonly ShownSink[] | Error;
  readonly health: LatestHealth["healthStatus"] | Error;
}

export async function askForIncidents(
  client: ApiClient,
  state: Incident["state"],
  cluster?: string,
): Promise<IncidentsResponse | undefined> {
  try {
    return await client.get<IncidentsResponse>("api/incidents", { state, cluster });
  } catch (error) {
    if (error instanceof RequestError && error.status === 404) return undefined;
    throw error;
  }
}

export function openIncidents({ incidents }: Pick<SystemStatus, "incidents">): readonly Incident[] {
  return incidents instanceof Error ? [] : (incidents?.incidents ?? []);
}

/** What the sidecars say themselves holds before an incident opens, where it is ignored, and on an older gateway. */
async function enginesThatAre(client: ApiClient, state: string, metric: string): Promise<LostEngine[]> {
  const rows = await query(client, { metric, by: ["cluster", "node"], limit: 1000 }).catch(() => []);
  return rows.flatMap(({ key: { cluster, node }, value }) =>
    value > 0 && cluster && node ? { cluster, node, state } : [],
  );
}

export async function loadSystemStatus(client: ApiClient): Promise<SystemStatus> {
  const part = <Body, T>(path: string, pick: (body: Body) => T): Promise<T | Error> =>
    client.get<Body>(path).then(pick, (error: Error) => error);
  const [incidents, nodes, sinks, health, down, hung] = await Promise.all([
    askForIncidents(client, "open").catch((error: Error) => error),
    part("api/nodes", (body: NodesResponse) => body.nodes),
    part("api/sinks", (body: SinksResponse) => body.sinks),
    part("api/health", (body: LatestHealth) => body.healthStatus),
    enginesThatAre(client, "down", METRICS.engineDown),
    enginesThatAre(client, "hung", METRICS.engineHung),
  ]);
  const open = openIncidents({ incidents });
  const lost = [...lostEnginesOf(open).reverse(), ...down, ...hung];
  const isBehind = ({ name, state, lag }: SinkStatus): boolean =>
    state === "ok" &&
    lag.batches > 1 &&
    open.some(({ cause, subject }) => cause === "sink_failing" && subject === name);
  return {
    incidents,
    nodes,
    lostEngines: [...new Map(lost.map((one) => [JSON.stringify([one.cluster, one.node]), one])).values()],
    sinks: sinks instanceof Error ? sinks : sinks.map((sink) => (isBehind(sink) ? { ...sink, state: "behind" } : sink)),
    health,
  };
}

export function needed<T>(part: T | Error): T {
  if (part instanceof Error) throw part;
  return part;
}
