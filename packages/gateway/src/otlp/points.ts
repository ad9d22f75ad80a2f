import type { Histogram } from "@outturn/model";
import { decodeHistogram } from "./decode-histogram.ts";
import type { Wire } from "./wire.ts";

const WIDTH = 7;

/**
 * The points of one export, as rows of numbers that say where their parts lie in its bytes.
 * A row is: where the attributes begin and end, where the start time and the time are, the value, and where the
 * whole point begins and ends.
 */
export class Points {
  wire: Wire;
  length = 0;
  #cells: Float64Array;

  constructor(wire: Wire) {
    this.wire = wire;
    this.#cells = new Float64Array(WIDTH * (1 + (wire.bytes.length >> 7)));
  }

  /** The rows, for a caller that frees them once it has counted the export. */
  get cells(): Float64Array {
    return this.#cells;
  }

  push(
    attributesFrom: number,
    attributesTo: number,
    startAt: number,
    timeAt: number,
    value: number,
    from: number,
    to: number,
  ): void {
    const row = this.length++ * WIDTH;
    if (row === this.#cells.length) {
      const grown = new Float64Array(row * 2);
      grown.set(this.#cells);
      this.#cells = grown;
    }
    const cells = this.#cells;
    cells[row] = attributesFrom;
    cells[row + 1] = attributesTo;
    cells[row + 2] = startAt;
    cells[row + 3] = timeAt;
    cells[row + 4] = value;
    cells[row + 5] = from;
    cells[row + 6] = to;
  }

  /** Adds a row that differs from another only in its value. */
  pushLike(point: number, value: number): void {
    this.push(this.#cell(point, 0), this.#cell(point, 1), this.#cell(point, 2), this.#cell(point, 3), value, 0, 0);
  }

  attributesFrom(point: number): number {
    return this.#cell(point, 0) | 0;
  }

  attributesTo(point: number): number {
    return this.#cell(point, 1) | 0;
  }

  /** The upper half of a point's time. Counted from there, nanoseconds are exact in a double for 100 days. */
  epoch(point: number): number {
    return this.wire.view.getUint32(this.#cell(point, 3) + 4, true);
  }

  /** Nanoseconds since the epoch, or -Infinity if the point has no start time. */
  start(point: number, epoch: number): number {
    const at = this.#cell(point, 2);
    return at === 0 ? -Infinity : this.#since(at, epoch);
  }

  time(point: number, epoch: number): number {
    return this.#since(this.#cell(point, 3), epoch);
  }

  /** For a histogram, its count. NaN if the point says that it has no value. */
  value(point: number): number {
    return this.#cell(point, 4);
  }

  histogram(point: number, exponential: boolean): Histogram | undefined {
    return decodeHistogram(this.wire, this.enter(point), this.value(point), exponential);
  }

  /** Puts the cursor at a point's first field and returns where the point ends. */
  enter(point: number): number {
    this.wire.at = this.#cell(point, 5) | 0;
    return this.#cell(point, 6) | 0;
  }

  #cell(point: number, column: number): number {
    return this.#cells[point * WIDTH + column] as number;
  }

  #since(at: number, epoch: number): number {
    const { view } = this.wire;
    return (view.getUint32(at + 4, true) - epoch) * 2 ** 32 + view.getUint32(at, true);
  }
}
