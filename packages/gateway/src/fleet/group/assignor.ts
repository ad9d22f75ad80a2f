import type { Assignment } from "@outturn/kafka";
import type { TopicNames } from "../topics.ts";
import type { AssignmentData, SubscriptionData } from "./member-data.ts";

export interface Claim {
  /** The partitions that the member has now. */
  readonly holds: readonly number[];
  /** Those of which it has a cache. */
  readonly cached?: readonly number[] | undefined;
}

/** Spreads partitions evenly, and moves as few as that allows. Gives a list for each member, in their order. */
export function stickyAssign(partitions: number, claims: readonly Claim[]): number[][] {
  const free = new Set(Array.from({ length: partitions }, (_, partition) => partition));
  const members = claims.map((claim) => ({ ...claim, given: [] as number[], quota: 0 }));
  const fullestFirst = members.toSorted((a, b) => b.holds.length - a.holds.length);
  for (const [rank, member] of fullestFirst.entries()) {
    member.quota = Math.floor(partitions / members.length) + Number(rank < partitions % members.length);
  }
  const give = (member: (typeof members)[number], wanted: Iterable<number>): void => {
    for (const partition of wanted) {
      if (member.given.length < member.quota && free.delete(partition)) member.given.push(partition);
    }
  };
  // A member that must give up partitions first gives up those that another member has a cache of.
  const cachedElsewhere = new Set(
    members.flatMap(({ holds, cached = [] }) => cached.filter((one) => !holds.includes(one))),
  );
  for (const member of members) {
    give(
      member,
      member.holds.toSorted((a, b) => Number(cachedElsewhere.has(a)) - Number(cachedElsewhere.has(b))),
    );
  }
  for (const member of members) give(member, member.cached ?? []);
  for (const member of members) give(member, free);
  return members.map(({ given }) => given.sort((a, b) => a - b));
}

/** Runs on the group's leader. It assigns the repartition topic and the input topic independently of each other. */
export function assignPartitions(
  names: TopicNames,
  partitions: number,
  subscriptions: readonly SubscriptionData[],
): Assignment<AssignmentData>[] {
  // The input topic may have grown, and not every member has seen that yet.
  const inputPartitions = Math.max(...subscriptions.map((subscription) => subscription.inputPartitions));
  const inputClaims = subscriptions.map(({ inputs }) => ({ holds: inputs }));
  const inputs = stickyAssign(inputPartitions, inputClaims);
  const able = subscriptions.filter(({ diskless }) => !diskless);
  const owned = stickyAssign(partitions, able);
  const peers = subscriptions.map((one) => ({ ...one.contact, partitions: owned[able.indexOf(one)] ?? [] }));
  return peers.map((peer, member) => ({
    partitions: { [names.repartition]: peer.partitions, [names.input]: inputs[member] ?? [] },
    userData: { peers, inputPartitions },
  }));
}
