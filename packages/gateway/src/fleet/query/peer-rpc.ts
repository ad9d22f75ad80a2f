// What gateways ask each other. Questions and answers are JSON.
import type { HealthTrigger } from "@outturn/model";
import type { LocalHealth } from "../../health/health.ts";
import type { HealthFilter, HealthReader, HistoryQuestion } from "../../health/reader.ts";
import type { Selection } from "../../ledger/reader.ts";
import type { Partition } from "../../partition/partition.ts";

/** A partition of the fleet, or the one in which a gateway keeps its own metrics and checks. */
export interface Part {
  readonly partition: Partition;
  readonly health: HealthReader;
  /** Only the gateway's own has this. */
  readonly gateway?: Pick<LocalHealth, "lines" | "checkSelf"> & { readonly name: string };
}

export const QUESTIONS = {
  nodes: ({ partition }: Part, _: null) => partition.nodes(),
  metrics: ({ partition }: Part, _: null) => partition.metrics(),
  select: ({ partition }: Part, selection: Selection) => partition.select(selection),
  tables: ({ partition }: Part, selection: Selection) => partition.tables(selection),
  sinks: ({ partition, gateway }: Part, _: null) =>
    partition.sinks().map((status) => ({ ...status, gateway: gateway?.name })),
  latest: ({ health }: Part, filter: HealthFilter) => health.latest(filter),
  startups: ({ health }: Part, filter: HealthFilter) => health.startups(filter),
  history: ({ health }: Part, question: HistoryQuestion) => health.history(question),
  owing: async ({ health }: Part, run: string) => [await health.owing(run)],
  settle: ({ health }: Part, { run, askedAt }: { run: string; askedAt: number }) => health.settle(run, askedAt),
  checkSelf: async ({ gateway }: Part, _: null) => (await gateway?.checkSelf()) ?? [],
  trigger: ({ gateway }: Part, trigger: HealthTrigger) => [gateway?.lines.ask(trigger)],
  withdraw: ({ gateway }: Part, run: string) => [gateway?.lines.withdraw(run)],
};

export type Kind = keyof typeof QUESTIONS;
export type Detail<K extends Kind> = Parameters<(typeof QUESTIONS)[K]>[1];
export type Item<K extends Kind> = Awaited<ReturnType<(typeof QUESTIONS)[K]>>[number];

export interface Question {
  readonly kind: Kind;
  readonly detail: unknown;
  /** Those that the asker takes this gateway to have. No partition is asked of two, so none is counted twice. */
  readonly partitions: readonly number[];
}

export interface Answer {
  /** Those that have answered. */
  readonly partitions: readonly number[];
  readonly items: readonly unknown[];
}

/** Answers for the gateway itself and for the partitions that it serves, both before and after they are asked. */
export async function answer(
  { kind, detail, partitions }: Question,
  own: Part,
  served: () => ReadonlyMap<number, Part>,
): Promise<Answer> {
  const ask = async (part: Part): Promise<readonly unknown[]> => QUESTIONS[kind](part, detail as never);
  const answered: number[] = [];
  const lists = [await ask(own)];
  const ofPartition = async (number: number): Promise<void> => {
    const part = served().get(number);
    if (!part) return;
    const [result] = await Promise.allSettled([ask(part)]);
    if (served().get(number) !== part) return;
    if (result.status === "rejected") throw result.reason;
    answered.push(number);
    lists.push(result.value);
  };
  await Promise.all(partitions.map(ofPartition));
  return { partitions: answered, items: lists.flat() };
}
