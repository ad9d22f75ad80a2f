// A node that is cut off cannot reach its peers, so its replies name them. Such a reply must blame nobody.
import type { FailureCount, NodeView } from "../observation.ts";
import { managerOf } from "./nodes.ts";
import type { Track } from "./track.ts";

function accuses({ cause, atNode, via }: FailureCount): boolean {
  return cause === "node_unreachable" && atNode !== undefined && atNode !== via;
}

/** For each node, the others that could not reach it. */
function accusersOf(failures: readonly FailureCount[], tracks: Iterable<Track>): Map<string, Set<string>> {
  const accusers = new Map<string, Set<string>>();
  const add = (node: string, via: string): void => {
    if (node !== via) accusers.set(node, (accusers.get(node) ?? new Set<string>()).add(via));
  };
  for (const { atNode = "", via } of failures) add(atNode, via);
  for (const { cause, atNode, via } of tracks) {
    if (cause === "node_unreachable" && atNode !== null) for (const [name] of via) add(atNode, name);
  }
  return accusers;
}

/** Takes the name of a node that looks well off the failures of a coordinator that is at least as suspect. */
export function withoutDoubtfulBlame(
  failures: readonly FailureCount[],
  nodes: readonly NodeView[],
  tracks: Iterable<Track>,
): readonly FailureCount[] {
  const accusations = failures.filter(accuses);
  if (accusations.length === 0) return failures;
  const accusers = accusersOf(accusations, tracks);
  const views = new Map(nodes.map((view) => [view.node, view]));
  const hasManager = managerOf(nodes) === "present";
  const isDoubtful = ({ atNode = "", via }: FailureCount): boolean => {
    const accused = views.get(atNode);
    if (accused?.state !== "live" || accused.down || accused.hung || accused.hasManager === false) return false;
    const isCutOff = hasManager && views.get(via)?.hasManager === false;
    return isCutOff || (accusers.get(via)?.size ?? 0) >= (accusers.get(atNode)?.size ?? 1);
  };
  return failures.map((failure) =>
    accuses(failure) && isDoubtful(failure) ? { ...failure, atNode: undefined } : failure,
  );
}
