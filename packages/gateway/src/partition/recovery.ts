import type { Log } from "@outturn/model";
import type { Ledger } from "../ledger/ledger.ts";
import { type Recovery, recoveryChange, recoveryOf, wasRestored } from "../store/restored.ts";
import type { Store } from "../store/store.ts";
import { MINUTE, SECOND } from "../time/units.ts";
import type { Contributor } from "./partition.ts";

const LONGEST_MS = 5 * MINUTE;
/** The least wait after the last node: for the other parts of its export, and for nodes that the backup never knew. */
const SETTLE_MS = SECOND;
const NODES_IN_A_LINE = 100;

interface RecoveryOptions {
  readonly store: Store;
  readonly ledger: Ledger;
  readonly interval: number;
  readonly log: Log;
  /** The outbox's position of the batch that is being cut. */
  readonly position: () => number;
}

function logRelease(log: Log, missing: readonly string[]): void {
  if (missing.length === 0) log.info({}, "every node has reported since the restore; totals go out again");
  for (let from = 0; from < missing.length; from += NODES_IN_A_LINE) {
    log.warn(
      { nodes: missing.slice(from, from + NODES_IN_A_LINE).map((key) => JSON.parse(key).join("/")) },
      "these nodes have not reported since the restore; totals go out without what they counted after the backup",
    );
  }
}

/**
 * A restored store's totals are lower than those that the sinks have, and a counter that falls reads as a reset. This
 * decides when they have caught up, and stores that for the senders. Call it once the journal is replayed.
 */
export function recoveryContributor({
  store,
  ledger,
  interval,
  log,
  position,
}: RecoveryOptions): Contributor | undefined {
  if (!wasRestored(store)) return undefined;
  const openedAt = ledger.timeline.now();
  const live = ledger.nodes(openedAt).filter(({ state }) => state === "live");
  let recovery: Recovery = recoveryOf(store) ?? {
    startedAt: ledger.timeline.dateOf(openedAt),
    ranMs: 0,
    awaited: live.map(({ cluster, node }) => JSON.stringify([cluster, node])),
  };
  if (recovery.released === undefined) {
    const fields = { nodes: recovery.awaited.length };
    log.info(fields, "the store was restored; totals are held back until its nodes report, for five minutes at most");
  }
  const ranBeforeMs = recovery.ranMs;
  let known = new Set<string>();
  let completeAt = Infinity;

  return () => {
    if (recovery.ranMs >= LONGEST_MS) {
      known.clear();
      return {};
    }
    const now = ledger.timeline.now();
    const ranMs = ranBeforeMs + now - openedAt;
    const heard = ledger.heardSince(openedAt, now);
    // A node's first report brings all that it counted since the backup, which the sinks may have had.
    const hasNewcomer = [...heard.keys()].some((key) => !known.has(key));
    known = new Set(heard.keys());
    const awaited = recovery.awaited.filter((key) => heard.get(key) !== "wholly");
    if (awaited.length === 0) completeAt = Math.min(completeAt, now);
    const releases =
      recovery.released === undefined && (now - completeAt >= SETTLE_MS || ranMs + interval > LONGEST_MS);
    const released = releases ? position() : recovery.released;
    recovery = {
      startedAt: recovery.startedAt,
      ranMs,
      awaited: released === undefined ? awaited : [],
      released,
      repeating: releases || hasNewcomer ? position() : recovery.repeating,
    };
    return { changes: [recoveryChange(recovery)], committed: releases ? () => logRelease(log, awaited) : undefined };
  };
}
