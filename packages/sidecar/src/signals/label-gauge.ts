import { OTHER } from "@outturn/model";

/** A gateway and Prometheus both keep a vanished gauge's last value for five minutes, so a 0 is sent for longer. */
const ZERO_FOR_MS = 600_000;
const MOST_PRESENT = 20;
const MOST_FORMER = 100;

/** The series of a gauge that is 1 for each label of a changing set, and 0 for one that has lately left it. */
export class LabelGauge {
  #present: readonly string[] = [];
  /** When each left, oldest first. */
  readonly #former = new Map<string, number>();

  /** Past the limit, labels that are present already keep their place, and `_other` stands for the rest. */
  set(labels: readonly string[], nowMs: number): void {
    const wanted = new Set(labels);
    const kept = this.#present.filter((label) => wanted.has(label));
    const all = [...new Set([...kept, ...[...wanted].sort()])];
    const present = all.length > MOST_PRESENT ? [...new Set([...all.slice(0, MOST_PRESENT), OTHER])] : all;
    for (const label of this.#present) this.#former.set(label, nowMs);
    for (const label of present) this.#former.delete(label);
    for (const label of [...this.#former.keys()].slice(0, -MOST_FORMER)) this.#former.delete(label);
    this.#present = present;
  }

  series(nowMs: number): [label: string, value: number][] {
    const former = [...this.#former].filter(([, leftAtMs]) => nowMs - leftAtMs < ZERO_FOR_MS);
    return [
      ...this.#present.map((label): [string, number] => [label, 1]),
      ...former.map(([label]): [string, number] => [label, 0]),
    ];
  }
}
