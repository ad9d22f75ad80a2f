import { componentMetric, type DeclaredStat, OTHER } from "@outturn/model";
import type { Instrument } from "../instrument.ts";
import type { Retention } from "../record/retention.ts";
import { KeyedCounter, LONGEST_KEY, MOST_KEYS } from "./keyed-counter.ts";

/**
 * A gateway keeps a gauge for five minutes after its last point, so a key that disappears is reported as 0 for longer
 * than that.
 */
const ZERO_AFTER_REMOVAL_MS = 600_000;

/** A number, or numbers by key for a name with `*`. Undefined while the stat has no value. */
export type StatValue = number | Readonly<Record<string, number>> | ReadonlyMap<string, number> | undefined;

/** Adds to a key's value. Keys past the limit share `_other`, and for those it returns false. */
export function addTo(values: Map<string, number>, key: string, amount: number): boolean {
  const own = key.slice(0, LONGEST_KEY);
  const kept = values.has(own) || values.size < MOST_KEYS ? own : OTHER;
  values.set(kept, (values.get(kept) ?? 0) + amount);
  return kept === own;
}

export function warnOfKeys(retention: Retention, metric: string): void {
  const limit = `keys of ${metric}`;
  retention.warn(limit, `The limit "${limit}" of ${MOST_KEYS} is reached: further keys share ${OTHER}.`);
}

/** One stat of a component, as a metric. */
export class Stat {
  readonly declared: DeclaredStat;
  readonly instrument: Instrument;
  /** Whether it had a value at its last reading. Undefined if it has never had one. */
  supplied: boolean | undefined;
  readonly #retention: Retention;
  readonly #lastSeen = new Map<string, number>();

  constructor(
    declared: DeclaredStat,
    about: Pick<Instrument, "description" | "unit">,
    read: () => StatValue | KeyedCounter,
    retention: Retention,
  ) {
    const { component, stat, kind, scope } = declared;
    this.declared = declared;
    this.#retention = retention;
    this.instrument = {
      ...about,
      name: componentMetric(component, stat),
      // Counters are summed over nodes before they reach the sinks, which would multiply a cluster-wide value. So
      // export it as a gauge.
      kind: scope === "cluster" ? "gauge" : kind,
      read: (report): void => {
        if (this.supplied !== undefined) this.supplied = false;
        const current = read();
        if (current === undefined) return;
        if (stat.includes("*") === (typeof current === "number"))
          throw new Error("give numbers by key for a name with *, and one number for any other name");
        if (typeof current === "number") report(current, { scope });
        else if (current instanceof KeyedCounter) {
          for (const { key, count, since } of current.cells) report(count, { scope, key }, since);
        } else for (const [key, value] of this.#byKey(current)) report(value, { scope, key });
        if (typeof current !== "number" || Number.isFinite(current)) this.supplied = true;
      },
    };
  }

  #byKey(current: Exclude<StatValue, number | undefined>): Map<string, number> {
    const now = performance.now();
    const values = new Map<string, number>();
    for (const [key, value] of current instanceof Map ? current : Object.entries(current)) {
      if (Number.isFinite(value) && !addTo(values, String(key), value))
        warnOfKeys(this.#retention, this.instrument.name);
    }
    for (const key of values.keys()) this.#lastSeen.set(key, now);
    for (const [key, seen] of this.#lastSeen) {
      if (values.has(key)) continue;
      if (now - seen > ZERO_AFTER_REMOVAL_MS || this.#lastSeen.size > 2 * MOST_KEYS) this.#lastSeen.delete(key);
      values.set(key, 0);
    }
    return values;
  }
}
