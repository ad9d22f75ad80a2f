// What a sender must know of a store that came out of a backup. `partition/recovery.ts` writes it.
import { recoveryOf, wasRestored } from "../store/restored.ts";
import type { BatchHeader } from "./outbox/batch.ts";
import type { Outbox } from "./outbox/outbox.ts";

/**
 * The position of the first batch whose totals a sink may see. Earlier ones must be merged into it. It is "held" while
 * the outbox has no such batch, and undefined for a store that was never restored.
 */
export function releaseOf({ store, position }: Outbox): number | "held" | undefined {
  if (!wasRestored(store)) return undefined;
  const released = recoveryOf(store)?.released ?? Infinity;
  return released < position ? released : "held";
}

/**
 * The header under which a batch is sent. A sink writes a series' earlier value, or a new one's zero, between `since`
 * and `time`. In a batch that catches up, that value is below what the receiver has, so no room is left for it.
 */
export function withoutFalsePast({ store }: Outbox, header: BatchHeader): BatchHeader {
  const { startedAt = Infinity, repeating = -1 } = recoveryOf(store) ?? {};
  const catchesUp = header.time >= startedAt && header.before.bytes <= repeating;
  return catchesUp ? { ...header, since: header.time - 1 } : header;
}
