import { SECOND } from "../../time/units.ts";
import type { Node } from "../state/nodes.ts";
import type { Source } from "./source.ts";

export const LATE_AFTER_MS = 90 * SECOND;

/**
 * Finds the nodes whose counts since the last checkpoint are a backlog: one export after an outage, or many from a
 * queue. It goes by how far a sender's own clock has advanced, so it never compares two clocks.
 */
export class Backlogs {
  readonly #coveredMs = new Map<Source, number>();
  #late = new Set<Node>();

  /** `coveredMs` is the time since the source's report before this one, and `intervalMs` the usual such time. */
  note(node: Node, source: Source, coveredMs: number, intervalMs: number): void {
    const total = (this.#coveredMs.get(source) ?? 0) + Math.max(0, coveredMs || 0);
    this.#coveredMs.set(source, total);
    if (total > LATE_AFTER_MS + intervalMs) this.#late.add(node);
  }

  /** The nodes that were late since the last call. */
  take(): ReadonlySet<Node | undefined> {
    const late = this.#late;
    this.#late = new Set();
    this.#coveredMs.clear();
    return late;
  }
}
