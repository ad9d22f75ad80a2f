import type { Limits } from "../../settings/ledger.ts";
import { stateOf } from "./liveness.ts";
import type { Node } from "./nodes.ts";

/** The share of `limits.series` past which nodes that are not live make room. */
const CROWDED = 0.9;

/**
 * The nodes that must leave the list before their hour is over, so that short-lived ones cannot fill it. They come from
 * the cluster that has most to spare, the longest silent first. `isHeld` says whether a source is in memory.
 */
export function surplusNodes(
  listed: ReadonlyMap<string, Node>,
  series: number,
  limits: Limits,
  isHeld: (source: string) => boolean,
  now: number,
): Set<Node> {
  const surplus = new Set<Node>();
  let extraSeries = series - CROWDED * limits.series;
  const extraNodes = listed.size - limits.sources;
  if (extraSeries <= 0 && extraNodes <= 0) return surplus;

  const spare = [...listed.values()].filter(({ header: { senders }, changed, series: own }) => {
    if (changed || own.changed) return false;
    return stateOf(senders, now) !== "live" || (extraNodes > 0 && !senders.some(({ source }) => isHeld(source)));
  });
  // A node's rank is how many spare nodes of its cluster were heard after it.
  const counts = new Map<string, number>();
  const ranked = spare
    .sort((a, b) => b.header.lastSeen - a.header.lastSeen)
    .map((node) => {
      const rank = counts.get(node.header.cluster) ?? 0;
      counts.set(node.header.cluster, rank + 1);
      return { node, rank };
    });
  for (const { node } of ranked.sort((a, b) => b.rank - a.rank)) {
    if (extraSeries <= 0 && surplus.size >= extraNodes) break;
    surplus.add(node);
    extraSeries -= node.series.size;
  }
  return surplus;
}
