import { type Descriptors, withRoom } from "@outturn/model";

interface Shelf {
  cells: Int32Array;
}

/** Keeps a few integers for each descriptor, under its id. They are zero until they are set, and when the id is reused. */
export class IdCache {
  /** Those of the descriptors that `at` was last asked about. Read the property anew after each call. */
  cells: Int32Array = new Int32Array(0);
  /** Each id has its version, and then the caller's cells. */
  readonly #stride: number;
  readonly #shelves = new WeakMap<object, Shelf>();
  readonly #unkept: Int32Array;
  #space: object | undefined;
  #shelf: Shelf = { cells: this.cells };

  constructor(width: number) {
    this.#stride = width + 1;
    this.#unkept = new Int32Array(width);
  }

  /** Where the id's integers begin in `cells`. */
  at(descriptors: Descriptors, id: number): number {
    const { space } = descriptors;
    if (!space) return this.#blank(this.#unkept, 0, this.#unkept.length);
    if (space !== this.#space) this.#turnTo(space);
    const shelf = this.#shelf;
    const start = id * this.#stride;
    if (start + this.#stride > shelf.cells.length) shelf.cells = withRoom(shelf.cells, start + this.#stride);
    const { cells } = shelf;
    const version = descriptors.versionOf(id) | 0;
    if (cells[start] !== version) {
      cells[start] = version;
      return this.#blank(cells, start + 1, start + this.#stride);
    }
    this.cells = cells;
    return start + 1;
  }

  #blank(cells: Int32Array, start: number, end: number): number {
    for (let at = start; at < end; at++) cells[at] = 0;
    this.cells = cells;
    return start;
  }

  #turnTo(space: object): void {
    this.#space = space;
    this.#shelf = this.#shelves.get(space) ?? { cells: new Int32Array(0) };
    this.#shelves.set(space, this.#shelf);
  }
}
