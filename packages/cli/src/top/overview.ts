// Asks a gateway what is failing.
import {
  FAILED_OUTCOMES,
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
  readonly duration: string;
  /** The parts of a fleet that did not answer. */
  readonly missing?: readonly string[];
  /** By cluster and outcome. */
  readonly requests: readonly QueryResponseRow[];
  readonly items: readonly QueryResponseRow[];
  readonly failing: readonly QueryResponseRow[];
  readonly nodes: readonly ListedNode[];
}

const FAILED = `outcome:${FAILED_OUTCOMES.join(",")}`;
const TIMEOUT_MS = 10_000;

export async function fetchOverview(options: TopOptions): Promise<Overview> {
  const { duration } = options;
  const by = "cluster,node,action,status,outcome,reason";
  const query = (metric: string, parameters: object): Promise<MaybeIncomplete<QueryResponse>> =>
    getJson(options, "api/query", { metric, duration, ...parameters });
  // A response keeps only its largest rows, so failures have their own queries and totals are grouped coarsely.
  const answers = await Promise.all([
    query(METRICS.requests, { by: "cluster,outcome" }),
    query(METRICS.items, { by: "cluster,outcome" }),
    query(METRICS.requests, { by, where: FAILED }),
    query(METRICS.items, { by: `${by},operation,index`, where: FAILED }),
    getJson<NodesResponse>(options, "api/nodes", {}),
  ]);
  const [requests, items, failedRequests, failedItems, { nodes }] = answers;
  const missing = [...new Set(answers.flatMap(({ incomplete = [] }) => incomplete))];
  return {
    duration,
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
): Promise<MaybeIncomplete<T>> {
  const query = new URLSearchParams({ ...parameters, allow_incomplete: "true", ...(cluster && { cluster }) });
  try {
    const response = await fetch(`${gateway.replace(/\/$/, "")}/${path}?${query}`, {
      headers: token ? { authorization: `Bearer ${token}` } : {},
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
    if (response.ok) return (await response.json()) as T & object;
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
    );
  }
}
