import { HEALTH_EVENT, type HealthResult, type Indicator } from "@outturn/model";
import type { ManualRun } from "./plugin.ts";

const MOST_KEPT = 2000;

export interface BacklogEntry {
  readonly sequence: number;
  readonly time: number;
  readonly indicator: Indicator;
  readonly json: string;
  readonly run: ManualRun | undefined;
  readonly changedColour: boolean;
}

/** A gateway's place in the backlog. */
export interface Cursor {
  /** The sequence number of the last result that the gateway acknowledged. */
  taken: number;
}

function jsonOf(result: HealthResult): string {
  const json = JSON.stringify(result);
  if (Buffer.byteLength(json) <= HEALTH_EVENT.maxBytes) return json;
  const customMessage = { omitted: `the result was longer than ${HEALTH_EVENT.maxBytes} bytes` };
  return JSON.stringify({ ...result, dependencies: [], indices: [], customMessage });
}

/** The health results that at least one gateway has not acknowledged yet, oldest first. */
export class Backlog {
  /** How many results a gateway will never get. */
  dropped = 0;
  readonly #cursors = new Set<Cursor>();
  #waiting: BacklogEntry[] = [];
  #sequence = 0;

  add(result: HealthResult, changedColour: boolean, run: ManualRun | undefined): void {
    const { indicator, timestamp } = result;
    const time = Date.parse(timestamp);
    this.#waiting.push({ sequence: ++this.#sequence, time, indicator, json: jsonOf(result), run, changedColour });
    if (this.#waiting.length <= MOST_KEPT) return;
    // Drop results that did not change colour first, so that a long outage still shows when each colour began. The
    // newest result always stays.
    const repeat = this.#waiting.findIndex((one) => !one.changedColour);
    this.#waiting.splice(repeat >= 0 && repeat < MOST_KEPT ? repeat : 0, 1);
    if (this.#cursors.size > 0) this.dropped++;
  }

  cursor(): Cursor {
    const cursor = { taken: 0 };
    this.#cursors.add(cursor);
    return cursor;
  }

  release(cursor: Cursor): void {
    this.#cursors.delete(cursor);
  }

  after({ taken }: Cursor, most: number): BacklogEntry[] {
    return this.#waiting.filter(({ sequence }) => sequence > taken).slice(0, most);
  }

  advance(cursor: Cursor, sequence: number): void {
    cursor.taken = Math.max(cursor.taken, sequence);
    const slowest = Math.min(...Array.from(this.#cursors, ({ taken }) => taken));
    this.#waiting = this.#waiting.filter((one) => one.sequence > slowest);
  }
}
