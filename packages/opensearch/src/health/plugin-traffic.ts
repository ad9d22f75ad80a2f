import type { Action, Verdict } from "@outturn/model";

const MINUTES_KEPT = 5;

export interface Tally {
  replies: number;
  failures: number;
}

/** The recent replies of plugins' routes. Action names come from the router, which keeps their number bounded. */
export class PluginTraffic {
  readonly #minutes = new Map<number, Map<string, Tally>>();
  readonly #clock: () => number;

  constructor(clock: () => number = () => performance.now()) {
    this.#clock = clock;
  }

  note({ name }: Action, { status, reason }: Verdict): void {
    // These statuses are the sidecar's own, and say nothing of the plugin.
    if (status === 499 || reason === "upstream_unreachable" || reason === "upstream_reset") return;
    const minute = this.#expire();
    const tallies = this.#minutes.get(minute) ?? new Map<string, Tally>();
    const tally = tallies.get(name) ?? { replies: 0, failures: 0 };
    this.#minutes.set(minute, tallies.set(name, tally));
    tally.replies++;
    if (status >= 500) tally.failures++;
  }

  /**
   * Sums the last five minutes of the actions under the `own` paths. An action belongs to the longest path in `all`
   * that it matches.
   */
  recent(own: readonly string[], all: readonly string[]): Tally {
    this.#expire();
    const sum = { replies: 0, failures: 0 };
    for (const [name, { replies, failures }] of [...this.#minutes.values()].flatMap((tallies) => [...tallies])) {
      const fitting = all.filter((path) => name.replaceAll("-", "_").startsWith(`${path}_`));
      if (!own.includes(fitting.sort((a, b) => b.length - a.length)[0] ?? "")) continue;
      sum.replies += replies;
      sum.failures += failures;
    }
    return sum;
  }

  #expire(): number {
    const now = Math.floor(this.#clock() / 60_000);
    for (const minute of this.#minutes.keys()) if (minute <= now - MINUTES_KEPT) this.#minutes.delete(minute);
    return now;
  }
}
