// Asks a gateway what is failing.
import { METRICS, messageOf, OutturnError, printable } from "@outturn/model";
import { withoutSecrets } from "@outturn/model/settings";

export interface Question {
  readonly gateway: string;
  readonly token?: string | undefined;
  readonly duration: string;
  readonly cluster?: string | undefined;
}

export interface Count {
  readonly key: Readonly<Record<string, string | number | undefined>>;
  readonly value: number;
  readonly first_seen?: string;
  readonly last_seen?: string;
}

export interface Overview {
  readonly duration: string;
  /** The parts of a fleet that did not answer. */
  readonly missing?: readonly string[];
  readonly requests: readonly Count[];
  readonly items: readonly Count[];
  readonly nodes: readonly { readonly node: string; readonly state: string }[];
}

const TIME_LIMIT = 10_000;

export async function fetchOverview(question: Question): Promise<Overview> {
  const { duration } = question;
  const by = "cluster,node,action,status,outcome,reason";
  const answers = await Promise.all([
    ask<{ rows: Count[] }>(question, "api/query", { metric: METRICS.requests, duration, by }),
    ask<{ rows: Count[] }>(question, "api/query", { metric: METRICS.items, duration, by: `${by},operation,index` }),
    ask<Pick<Overview, "nodes">>(question, "api/nodes", {}),
  ]);
  const [requests, items, { nodes }] = answers;
  const missing = [...new Set(answers.flatMap(({ incomplete = [] }) => incomplete))];
  return { duration, missing, requests: requests.rows, items: items.rows, nodes };
}

async function ask<T>(
  { gateway, token, cluster }: Question,
  path: string,
  parameters: Record<string, string>,
): Promise<T & { incomplete?: string[] }> {
  const query = new URLSearchParams({ ...parameters, allow_incomplete: "true", ...(cluster && { cluster }) });
  try {
    const response = await fetch(`${gateway.replace(/\/$/, "")}/${path}?${query}`, {
      headers: token ? { authorization: `Bearer ${token}` } : {},
      signal: AbortSignal.timeout(TIME_LIMIT),
    });
    if (response.ok) return (await response.json()) as T & object;
    if (response.status === 401 || response.status === 403)
      throw new Error("it wants a token. Set OUTTURN_READ_TOKEN.");
    throw new Error(`it answered ${response.status}: ${(await response.text()).slice(0, 200)}`);
  } catch (error) {
    const reason = messageOf((error as Error).cause ?? error).replace(/\b[a-z]+:\/\/\S+/gi, withoutSecrets);
    throw new OutturnError(
      "OUTTURN_NO_ANSWER",
      printable(`No counts from the gateway at ${withoutSecrets(gateway)}: ${reason}`),
    );
  }
}
