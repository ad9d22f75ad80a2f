export interface Claim {
  /** The partitions that the member has now. */
  readonly holds: readonly number[];
  /** Those of which it has a cache. */
  readonly cached?: readonly number[] | undefined;
}

/** Shares partitions out evenly, and moves as few as that allows. Gives a list for each member, in their order. */
export function share(partitions: number, claims: readonly Claim[]): number[][] {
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
  // A member that must give some up keeps those of which no other has a cache.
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
