import {
  addHistograms,
  type Descriptors,
  type Histogram,
  type SeriesValue,
  seriesAt,
  subtractHistograms,
} from "@outturn/model";
import { type Checkpoint, readWhole } from "../../store/checkpoint.ts";
import { Decoder, Encoder } from "../../store/codec.ts";
import type { Store } from "../../store/store.ts";
import type { TimeSlicer } from "../../time/time-slicer.ts";
import { type Catalog, PAGE_ENTRIES } from "./catalog.ts";
import { ABSENT, HashIndex } from "./hash-index.ts";

const TABLE = "series";

/** A page of series. A gauge that has ended is NaN, and a histogram's value is its count. */
export interface PageColumns {
  /** Of their descriptors. It may be longer than `values`, since it is shared with a page that goes on growing. */
  readonly ids: readonly number[];
  readonly values: readonly number[];
  readonly histograms: readonly (Histogram | undefined)[];
  /** When a count first and last rose, or 0. These are shared with the page too. */
  readonly first: readonly number[];
  readonly last: readonly number[];
}

class SeriesPage implements PageColumns {
  readonly ids: number[] = [];
  readonly values: number[] = [];
  readonly histograms: (Histogram | undefined)[] = [];
  /** For a gauge, `last` is when it was last reported. */
  readonly first: number[] = [];
  readonly last: number[] = [];
  changed = true;
  /** The page as the last checkpoint left it. It is replaced, never changed, so a snapshot only has to hold it. */
  checkpointed: PageColumns = {
    ids: this.ids,
    values: [],
    histograms: [],
    first: this.first,
    last: this.last,
  };

  markCheckpointed(): void {
    this.checkpointed = { ...this.checkpointed, values: this.values.slice(), histograms: this.histograms.slice() };
  }
}

/** Receives the series that changed in a checkpoint. The outbox's draft implements it. */
export interface SeriesChanges {
  /** A series with its total. Without a node it is a cluster's sum. A gauge's increase is 0. */
  addRow(
    descriptors: Descriptors,
    id: number,
    node: string | undefined,
    value: number | Histogram,
    increase: number | Histogram,
  ): void;
  end(series: SeriesValue): void;
  /** Is called after each page, and may move what it has gathered to the store. */
  spill?(): Promise<void> | undefined;
}

function report(catalog: Catalog, page: SeriesPage, node: string | undefined, changes: SeriesChanges): void {
  const { ids, values, histograms, checkpointed } = page;
  for (let i = 0; i < values.length; i++) {
    const value = values[i] as number;
    const before = i < checkpointed.values.length ? (checkpointed.values[i] as number) : Number.NaN;
    if (Object.is(value, before)) continue;
    const id = ids[i] as number;
    const type = catalog.typeOf(id);
    if (Number.isNaN(value)) changes.end(seriesAt({ ...checkpointed, descriptors: catalog, node }, i));
    else if (type === "gauge") changes.addRow(catalog, id, node, value, 0);
    else if (value === 0) continue;
    else if (type === "counter") changes.addRow(catalog, id, node, value, value - (before || 0));
    else {
      const total = histograms[i] as Histogram;
      changes.addRow(catalog, id, node, total, subtractHistograms(total, checkpointed.histograms[i]));
    }
  }
}

const encoder = new Encoder();

function encode(catalog: Catalog, page: SeriesPage): Uint8Array {
  for (let i = 0; i < page.values.length; i++) {
    const id = page.ids[i] as number;
    const type = catalog.typeOf(id);
    encoder.number(id * 2 + (type === "gauge" ? 1 : 0));
    encoder.number(page.values[i] as number);
    encoder.number(page.first[i] as number);
    encoder.number(page.last[i] as number);
    if (type === "histogram") encoder.histogram(page.histograms[i]);
  }
  return encoder.take();
}

/** The series of one node, or a sum over nodes, in columns. A series keeps its slot for as long as the table lives. */
export class SeriesTable {
  readonly pages: SeriesPage[] = [];
  /** The pages as the last checkpoint left them. */
  checkpointed: readonly PageColumns[] = [];
  changed = false;
  readonly #owner: string;
  readonly #catalog: Catalog;
  readonly #slots = new HashIndex();
  #foundLast = ABSENT;

  constructor(owner: string, catalog: Catalog) {
    this.#owner = owner;
    this.#catalog = catalog;
  }

  get size(): number {
    return this.#slots.size;
  }

  /** The slot of a descriptor, or ABSENT. It is most often the next one, which spares a search in cold memory. */
  find(id: number): number {
    const next = this.#foundLast + 1;
    this.#foundLast = next < this.size && this.idAt(next) === id ? next : this.#slots.find(id);
    return this.#foundLast;
  }

  idAt(slot: number): number {
    return this.#slots.hashOf(slot);
  }

  /** The slot of a descriptor, made if need be. */
  slotOf(id: number): number {
    const known = this.find(id);
    return known === ABSENT ? this.#append(id) : known;
  }

  add(slot: number, amount: number, histogram: Histogram | undefined, first: number, last: number): void {
    const page = this.#change(slot);
    const i = slot % PAGE_ENTRIES;
    if (histogram) page.histograms[i] = addHistograms(page.histograms[i], histogram);
    if (amount === 0) return;
    page.values[i] = (page.values[i] as number) + amount;
    if (page.first[i] === 0 || first < (page.first[i] as number)) page.first[i] = first;
    if (last > (page.last[i] as number)) page.last[i] = last;
  }

  subtract(slot: number, amount: number, histogram: Histogram | undefined): void {
    const page = this.#change(slot);
    const i = slot % PAGE_ENTRIES;
    const left = (page.values[i] as number) - amount;
    // Discard the rounding error that is left when fractions are added and subtracted again.
    page.values[i] = Number.isInteger(left) || left > amount * 1e-9 ? left : 0;
    const total = page.histograms[i];
    if (total) page.histograms[i] = subtractHistograms(total, histogram);
  }

  set(slot: number, value: number, reported: number): void {
    const { values, last } = this.pages[Math.floor(slot / PAGE_ENTRIES)] as SeriesPage;
    // A node leaves the list only when it is unchanged, so setting the same again must not count as a change.
    if (Object.is(values[slot % PAGE_ENTRIES], value) && last[slot % PAGE_ENTRIES] === reported) return;
    const page = this.#change(slot);
    page.values[slot % PAGE_ENTRIES] = value;
    page.last[slot % PAGE_ENTRIES] = reported;
  }

  /** Brings back the times that a gateway stored while its clock was ahead. A gauge that never expires is left. */
  recallFuture(now: number): void {
    this.pages.forEach(({ first, last }, number) => {
      for (const [i, time] of last.entries()) {
        if (time <= now || time === Infinity) continue;
        this.#change(number * PAGE_ENTRIES);
        first[i] = Math.min(first[i] as number, now);
        last[i] = now;
      }
    });
  }

  /** Ends all of them, or those that were last reported before a time. */
  endGauges(before?: number): void {
    this.pages.forEach(({ ids, values, last }, number) => {
      for (let i = 0; i < values.length; i++) {
        const stale =
          (before === undefined || (last[i] as number) < before) &&
          this.#catalog.typeOf(ids[i] as number) === "gauge" &&
          !Number.isNaN(values[i]);
        if (stale) this.set(number * PAGE_ENTRIES + i, Number.NaN, 0);
      }
    });
  }

  /** With `gauges` false they are skipped. That shifts the other slots, so every page is marked as changed. */
  load(store: Store, pages: number, gauges: boolean): this {
    for (let number = 0; number < pages; number++) {
      for (const decoder = new Decoder(readWhole(store, TABLE, `${this.#owner}/${number}`)); decoder.more; ) {
        const id = decoder.number();
        const value = decoder.number();
        const first = decoder.number();
        const last = decoder.number();
        if (id % 2 === 1 && !gauges) continue;
        const slot = this.slotOf(id >> 1);
        const page = this.#change(slot);
        page.values[slot % PAGE_ENTRIES] = value;
        page.first[slot % PAGE_ENTRIES] = first;
        page.last[slot % PAGE_ENTRIES] = last;
        if (this.#catalog.typeOf(id >> 1) === "histogram") page.histograms[slot % PAGE_ENTRIES] = decoder.histogram();
      }
    }
    for (const page of this.pages) {
      page.markCheckpointed();
      page.changed = !gauges;
    }
    this.checkpointed = this.pages.map((page) => page.checkpointed);
    this.changed = !gauges;
    return this;
  }

  async save(checkpoint: Checkpoint, slicer: TimeSlicer, node?: string, changes?: SeriesChanges): Promise<void> {
    if (!this.changed) return;
    for (const [number, page] of this.pages.entries()) {
      if (!page.changed) continue;
      if (changes) report(this.#catalog, page, node, changes);
      checkpoint.put(TABLE, `${this.#owner}/${number}`, encode(this.#catalog, page));
      page.markCheckpointed();
      page.changed = false;
      await changes?.spill?.();
      if (slicer.due) await slicer.yield();
    }
    this.checkpointed = this.pages.map((page) => page.checkpointed);
    this.changed = false;
  }

  static remove(checkpoint: Checkpoint, owner: string): void {
    checkpoint.removeAll(TABLE, owner);
  }

  #append(id: number): number {
    const slot = this.#slots.add(id);
    if (slot % PAGE_ENTRIES === 0) this.pages.push(new SeriesPage());
    const page = this.#change(slot);
    const isGauge = this.#catalog.typeOf(id) === "gauge";
    page.ids.push(id);
    page.values.push(isGauge ? Number.NaN : 0);
    page.first.push(0);
    page.last.push(0);
    if (isGauge) this.#catalog.hold(id);
    return slot;
  }

  #change(slot: number): SeriesPage {
    const page = this.pages[Math.floor(slot / PAGE_ENTRIES)] as SeriesPage;
    page.changed = true;
    this.changed = true;
    return page;
  }
}
