// The calls that gateways make to each other. Requests and responses are JSON, with the same keys in every release.
import type { HealthTrigger } from "@outturn/model";
import type { LocalHealth } from "../../health/health.ts";
import type { HealthFilter, HealthReader, HistoryQuestion } from "../../health/reader.ts";
import type { Feed, FeedQuestion } from "../../incidents/feed.ts";
import type { IncidentsQuestion, IncidentsReader } from "../../incidents/reader.ts";
import type { Selection } from "../../ledger/reader.ts";
import type { Partition } from "../../partition/partition.ts";
import type { HostInfo } from "../group/member-data.ts";

/** A partition of the fleet, or the local one in which a gateway keeps its own metrics and checks. */
export interface QueryTarget {
  readonly partition: Partition;
  readonly health: HealthReader;
  /** Every partition of the fleet has a feed, and one of them the evaluator. */
  readonly incidents?: { readonly feed: Feed; readonly evaluator: IncidentsReader | undefined };
  /** Only the local one has this. */
  readonly gateway?: Pick<LocalHealth, "lines" | "checkSelf"> & { readonly name: string };
}

/** Each method gives one target's items. */
export const PEER_METHODS = {
  nodes: ({ partition }: QueryTarget, _: null) => partition.nodes(),
  metrics: ({ partition }: QueryTarget, _: null) => partition.metrics(),
  select: ({ partition }: QueryTarget, selection: Selection) => partition.select(selection),
  tables: ({ partition }: QueryTarget, selection: Selection) => partition.tables(selection),
  sinks: ({ partition, gateway }: QueryTarget, _: null) =>
    partition.sinks().map((status) => ({ ...status, gateway: gateway?.name })),
  latest: ({ health }: QueryTarget, filter: HealthFilter) => health.latest(filter),
  startups: ({ health }: QueryTarget, filter: HealthFilter) => health.startups(filter),
  history: ({ health }: QueryTarget, question: HistoryQuestion) => health.history(question),
  owing: async ({ health }: QueryTarget, run: string) => [await health.owing(run)],
  settle: ({ health }: QueryTarget, { run, askedAt }: { run: string; askedAt: number }) => health.settle(run, askedAt),
  feeds: ({ partition, incidents }: QueryTarget, question: FeedQuestion) => [
    { feed: incidents?.feed.read(question), sinks: partition.sinks() },
  ],
  incidents: async ({ incidents }: QueryTarget, question: IncidentsQuestion) =>
    incidents?.evaluator ? [await incidents.evaluator.incidents(question)] : [],
  checkSelf: async ({ gateway }: QueryTarget, _: null) => (gateway ? gateway.checkSelf() : []),
  trigger: ({ gateway }: QueryTarget, trigger: HealthTrigger) => {
    if (gateway) gateway.lines.ask(trigger);
    return [];
  },
  withdraw: ({ gateway }: QueryTarget, run: string) => {
    if (gateway) gateway.lines.withdraw(run);
    return [];
  },
};

export type PeerMethod = keyof typeof PEER_METHODS;
export type PeerArgument<M extends PeerMethod> = Parameters<(typeof PEER_METHODS)[M]>[1];
export type PeerItem<M extends PeerMethod> = Awaited<ReturnType<(typeof PEER_METHODS)[M]>>[number];

export interface PeerRequest {
  readonly kind: PeerMethod;
  /** The method's argument. */
  readonly detail: unknown;
  /** Those that the caller takes this gateway to own. No partition is asked of two gateways, so none counts twice. */
  readonly partitions: readonly number[];
}

export interface PeerResponse {
  /** Those of the request that the items cover. */
  readonly partitions: readonly number[];
  readonly items: readonly unknown[];
  /** How long the oldest message that the gateway reads has waited to show in answers. Older releases do not say. */
  readonly lagMs?: number | undefined;
}

/** Carries requests to other gateways, over HTTP or in a simulation. */
export interface PeerTransport {
  send(peer: HostInfo, request: PeerRequest, signal: AbortSignal): Promise<PeerResponse>;
  /** Ends the connections to all but these. */
  retain(peers: readonly HostInfo[]): void;
}

/** Answers for the local target, and for each requested partition that is served both before and after the call. */
export async function respond(
  { kind, detail, partitions }: PeerRequest,
  local: QueryTarget,
  served: (partition: number) => QueryTarget | undefined,
): Promise<PeerResponse> {
  const call = async (target: QueryTarget): Promise<readonly unknown[]> => PEER_METHODS[kind](target, detail as never);
  const covered: number[] = [];
  const lists = [await call(local)];
  const callPartition = async (partition: number): Promise<void> => {
    const target = served(partition);
    if (!target) return;
    const [result] = await Promise.allSettled([call(target)]);
    if (served(partition) !== target) return;
    if (result.status === "rejected") throw result.reason;
    covered.push(partition);
    lists.push(result.value);
  };
  await Promise.all(partitions.map(callPartition));
  return { partitions: covered, items: lists.flat() };
}
