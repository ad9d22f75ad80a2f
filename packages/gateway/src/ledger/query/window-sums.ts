import { addHistograms, type Histogram, shareOfHistogram } from "@outturn/model";
import type { WindowEntry } from "../state/window-chunk.ts";
import type { RowSum } from "./grouping.ts";

/** A sliding window, and the steps that it is cut into. */
export interface WindowFrame {
  readonly since: number;
  readonly firstStep: number;
  readonly step: number;
  readonly steps: number;
}

/** Adds increases to rows. Those that are spread over the same time are put together first, and rounded once. */
export class WindowSums {
  readonly #frame: WindowFrame;
  readonly #spread = new Map<RowSum, { amount: number; histogram: Histogram | undefined }>();
  #from = 0;
  #to = 0;

  constructor(frame: WindowFrame) {
    this.#frame = frame;
  }

  add(sum: RowSum, { from, to, amount, histogram }: WindowEntry): void {
    if (from === to) {
      sum.add(amount, histogram);
      if (sum.points) this.#addPoint(sum.points, this.#stepOf(from), amount);
      return;
    }
    if (from !== this.#from || to !== this.#to) this.finish();
    this.#from = from;
    this.#to = to;
    const part = this.#spread.get(sum) ?? { amount: 0, histogram: undefined };
    part.amount += amount;
    if (histogram) part.histogram = addHistograms(part.histogram, histogram);
    this.#spread.set(sum, part);
  }

  finish(): void {
    const { since, firstStep, step } = this.#frame;
    const shareAfter = (time: number): number => Math.min(1, Math.max(0, (this.#to - time) / (this.#to - this.#from)));
    for (const [sum, { amount, histogram }] of this.#spread) {
      // Round the running sum and not each step, so that whole counts stay whole and the steps add up to the window.
      const after = (time: number): number => {
        const part = amount * shareAfter(Math.max(time, since));
        return Number.isInteger(amount) ? Math.round(part) : part;
      };
      sum.add(after(since), histogram && shareOfHistogram(histogram, shareAfter(since)));
      if (!sum.points) continue;
      for (let i = this.#stepOf(this.#from), last = this.#stepOf(this.#to); i <= last; i++) {
        this.#addPoint(sum.points, i, after(firstStep + i * step) - (i < last ? after(firstStep + (i + 1) * step) : 0));
      }
    }
    this.#spread.clear();
  }

  #stepOf(time: number): number {
    const { firstStep, step, steps } = this.#frame;
    return Math.min(steps - 1, Math.max(0, Math.floor((time - firstStep) / step)));
  }

  #addPoint(points: Float64Array, i: number, amount: number): void {
    points[i] = (points[i] as number) + amount;
  }
}
