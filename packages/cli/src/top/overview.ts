// Asks a gateway what is failing.
import {
  FAILED_OUTCOMES,
  type IncidentsResponse,
  type ListedNode,
  type MaybeIncomplete,
  METRICS,
  messageOf,
  type NodesResponse,
  OutturnError,
  printable,
  type QueryResponse,
  type QueryResponseRow,
} from "@outturn/model";
import { withoutSecrets } from "@outturn/runtime/settings";

export interface TopOptions {
  readonly gateway: string;
  readonly token?: string | undefined;
  readonly duration: string;
  readonly cluster?: string | undefined;
}

export interface Overview {
  readonly gateway: string;
  readonly duration: string;
  readonly cluster?: string | undefined;
  /** The open ones. It is undefined if the gateway is of a release that has none. */
  readonly incidents: IncidentsResponse | undefined;
  /** The names of all clusters, if none has the name that was asked for. */
  readonly otherClusters?: readonly string[];
  /** How far a fleet's answers lag. */
  readonly lagSeconds?: number;
  /** The parts of a fleet that did not answer. */
  readonly missing?: readonly string[];
  /** By cluster and outcome. */
  readonly requests: readonly QueryResponseRow[];
  readonly items: readonly QueryResponseRow[];
  readonly failing: readonly QueryResponseRow[];
  readonly nodes: readonly ListedNode[];
}

type Answer<Body> = MaybeIncomplete<Body> & { readonly lagSeconds: number };

const FAILED = `outcome:${FAILED_OUTCOMES.join(",")}`;
const TIMEOUT_MS = 10_000;

export async function fetchOverview(options: TopOptions): Promise<Overview> {
  const { gateway, duration, cluster } = options;
  const by = "cluster,node,action,status,outcome,reason";
  const query = (metric: string, parameters: object): Promise<Answer<QueryResponse>> =>
    getJson(options, "api/query", { metric, duration, ...parameters });
  // A response keeps only its largest rows, so failures have their own queries and totals are grouped coarsely.
  const answers = await Promise.all([
    query(METRICS.requests, { by: "cluster,outcome" }),
    query(METRICS.items, { by: "cluster,outcome" }),
    query(METRICS.requests, { by, where: FAILED }),
    query(METRICS.items, { by: `${by},operation,index`, where: FAILED }),
    getJson<NodesResponse>(options, "api/nodes", {}),
    getJson<IncidentsResponse>(options, "api/incidents", {}).catch((error: Error) => {
      if (error.cause !== 404) throw error;
      return undefined;
    }),
  ]);
  const [requests, items, failedRequests, failedItems, { nodes }, incidents] = answers;
  const missing = [...new Set(answers.flatMap((answer) => answer?.incomplete ?? []))];
  const others =
    cluster && nodes.length === 0
      ? await getJson<NodesResponse>({ ...options, cluster: undefined }, "api/nodes", {})
      : undefined;
  return {
    gateway: new URL(gateway).origin + new URL(gateway).pathname,
    duration,
    cluster: cluster || undefined,
    incidents,
    otherClusters: [...new Set(others?.nodes.map((node) => node.cluster))],
    lagSeconds: Math.max(...answers.map((answer) => answer?.lagSeconds ?? 0)),
    missing,
    requests: requests.rows,
    items: items.rows,
    failing: [...failedRequests.rows, ...failedItems.rows],
    nodes,
  };
}

async function getJson<T>(
  { gateway, token, cluster }: TopOptions,
  path: string,
  parameters: Record<string, string>,
): Promise<Answer<T>> {
  const query = new URLSearchParams({ ...parameters, allow_incomplete: "true", ...(cluster && { cluster }) });
  let status: number | undefined;
  try {
    const response = await fetch(`${gateway.replace(/\/$/, "")}/${path}?${query}`, {
      headers: token ? { authorization: `Bearer ${token}` } : {},
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
    const lagSeconds = Number(response.headers.get("outturn-lag-seconds")) || 0;
    if (response.ok) return { ...((await response.json()) as T & object), lagSeconds };
    status = response.status;
    if (response.status === 401 || response.status === 403)
      throw new Error(
        token ? "it refused the token. Check OUTTURN_READ_TOKEN." : "it wants a token. Set OUTTURN_READ_TOKEN.",
      );
    throw new Error(`it answered ${response.status}: ${(await response.text()).slice(0, 200)}`);
  } catch (error) {
    const reason = messageOf((error as Error).cause ?? error).replace(/\b[a-z]+:\/\/\S+/gi, withoutSecrets);
    throw new OutturnError(
      "OUTTURN_NO_ANSWER",
      printable(`No counts from the gateway at ${withoutSecrets(gateway)}: ${reason}`),
      { cause: status },
    );
  }
}
