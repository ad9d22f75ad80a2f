import type { Attributes, Batch, Descriptors, MetricDescription, SeriesValue } from "@outturn/model";
import type { Clock } from "@outturn/runtime";
import type { Change, Store } from "../../store/store.ts";
import type { WriteAhead } from "../../store/write-ahead.ts";
import { yieldToEventLoop } from "../../time/time-slicer.ts";
import type { BatchMetadata, Figure, HealthChange, IncidentChange, PageDictionary } from "./page.ts";
import { PageReader } from "./page-reader.ts";
import { type PageSummary, summaryOf } from "./page-summary.ts";
import { PageWriter } from "./page-writer.ts";

export const HEADERS = "outbox";
const PAGES = "outbox-pages";

/** What a batch costs beyond its pages, so that the size limit also bounds the number of empty ones. */
const OVERHEAD_BYTES = 256;

/** A stored batch, apart from its entries. */
export interface BatchHeader {
  readonly key: string;
  /** The middle part of its records' ids. */
  readonly label: string;
  readonly time: number;
  readonly since: number;
  readonly pages: number;
  /** The pages that hold notices of incidents, if any do. */
  readonly incidentPages?: readonly number[];
  readonly records: number;
  readonly bytes: number;
  /** The bytes and records of all batches before it, from which a backlog is sized without reading it. */
  readonly before: { readonly bytes: number; readonly records: number };
}

export function encodeJson(value: unknown): Uint8Array {
  return Buffer.from(JSON.stringify(value));
}

export function decodeJson<T>(bytes: Uint8Array): T {
  return JSON.parse(new TextDecoder().decode(bytes));
}

function pageChange(key: string, page: number, value: Uint8Array | null): Change {
  return { table: PAGES, key: `${key}/${page}`, value };
}

/** Where the pages of a large batch go before its header does. */
export interface EarlyPlace {
  /** The key that the batch will have. */
  readonly key: string;
  readonly writes: WriteAhead;
}

/** Collects a batch's entries into pages. */
export class BatchDraft {
  readonly time: number;
  /** One for each closed page. */
  readonly summaries: PageSummary[] = [];
  readonly #names: BatchMetadata;
  readonly #early: EarlyPlace | undefined;
  /** The last of the closed pages, which `spill` has not taken. */
  readonly #pages: Uint8Array[] = [];
  #bytes = OVERHEAD_BYTES;
  readonly #incidentPages = new Set<number>();
  #page: PageWriter | undefined;
  #records = 0;

  constructor(time: number, names: BatchMetadata, early?: EarlyPlace) {
    this.#early = early;
    this.time = time;
    this.#names = names;
  }

  get isEmpty(): boolean {
    return !this.#page && this.summaries.length === 0;
  }

  /** A series that changed, with its total. Without a node it is a cluster's sum. A gauge's increase is ignored. */
  add(series: SeriesValue, increase: Figure): void {
    if (series.node !== undefined) this.#records++;
    this.#room().add(series, increase);
  }

  /** As `add`, for a series that is known by its descriptor's id. */
  addRow(descriptors: Descriptors, id: number, node: string | undefined, value: Figure, increase: Figure): void {
    if (node !== undefined) this.#records++;
    this.#room().addRow(descriptors, id, node, value, increase);
  }

  /** A series that is no longer current, with its last value. */
  end(series: SeriesValue): void {
    this.#room().end(series);
  }

  health(change: HealthChange): void {
    this.#records++;
    this.#room().health(change);
  }

  /** It is not counted among the batch's records, which most sinks get without it. */
  incident(change: IncidentChange): void {
    this.#room().incident(change);
    this.#incidentPages.add(this.summaries.length);
  }

  /** Call it now and then, so that a large batch is not held in memory whole. There is seldom anything to wait for. */
  spill(): Promise<void> | undefined {
    if (!this.#early || this.#pages.length === 0) return undefined;
    const changes = this.#changesUnder(this.#early.key);
    this.#pages.length = 0;
    return this.#early.writes.add(changes);
  }

  /** The batch's header, and the changes that store it. */
  finish(place: Pick<BatchHeader, "key" | "label" | "time" | "since" | "before">): [BatchHeader, Change[]] {
    this.#closePage();
    const notices = this.#incidentPages.size > 0 && { incidentPages: [...this.#incidentPages] };
    const header = { ...place, pages: this.summaries.length, ...notices, records: this.#records, bytes: this.#bytes };
    const pages = [...(this.#early?.writes.left ?? []), ...this.#changesUnder(header.key)];
    return [header, [{ table: HEADERS, key: header.key, value: encodeJson(header) }, ...pages]];
  }

  #changesUnder(key: string): Change[] {
    const first = this.summaries.length - this.#pages.length;
    return this.#pages.map((value, page) => pageChange(key, first + page, value));
  }

  #room(): PageWriter {
    const last = this.#page;
    if (last && !last.isFull) return last;
    this.#closePage();
    this.#page = new PageWriter(this.#names, last);
    return this.#page;
  }

  #closePage(): void {
    if (!this.#page) return;
    const page = this.#page.finish();
    this.#pages.push(page);
    this.#bytes += page.length;
    this.summaries.push(summaryOf(new PageReader(page)));
    this.#page = undefined;
  }
}

export function deletionOf({ key, pages }: BatchHeader): Change[] {
  const ofPages = Array.from({ length: pages }, (_, page) => pageChange(key, page, null));
  return [{ table: HEADERS, key, value: null }, ...ofPages];
}

/** How many pages went ahead of a batch that was never committed. */
export function straysUnder(store: Store, key: string): number {
  let count = 0;
  while (store.get(PAGES, `${key}/${count}`)) count++;
  return count;
}

/** Deletes those of them that the batch which takes the key does not replace. */
export function deletionOfStrays({ key, pages }: BatchHeader, strays: number): Change[] {
  return Array.from({ length: Math.max(0, strays - pages) }, (_, i) => pageChange(key, pages + i, null));
}

/** Thrown for a batch whose stored bytes make no sense. Reading it again cannot help. */
export class DamagedBatch extends Error {}

/** The descriptions and start times that pages carry. Later ones replace earlier ones. */
export class StoredMetadata implements BatchMetadata {
  readonly metrics = new Map<string, MetricDescription>();
  readonly nodes = new Map<string, Batch["nodes"][number]>();

  learn({ metrics, nodes }: Pick<PageDictionary, "metrics" | "nodes">): void {
    for (const [metric, described] of metrics) if (described) this.metrics.set(metric, described);
    for (const [cluster, node, start] of nodes) {
      if (node !== null) this.nodes.set(JSON.stringify([cluster, node]), { cluster, node, start });
    }
  }

  describe(metric: string): MetricDescription | undefined {
    return this.metrics.get(metric);
  }

  startOf(cluster: string, node: string): number {
    return this.nodes.get(JSON.stringify([cluster, node]))?.start ?? 0;
  }
}

/** How much of a batch a sink reads. */
export type BatchPart = "whole" | "incidents";

type PageVisitor<Result> = (page: PageReader, number: number) => Result;

/** What `read` makes of some pages of a stored batch. It yields to the event loop before each. */
export async function* readPages<Result>(
  store: Store,
  header: BatchHeader,
  clock: Clock,
  numbers: Iterable<number>,
  read: PageVisitor<Result>,
): AsyncIterable<Result> {
  const shared = new Map<string, Attributes>();
  const readOne = (number: number): Result => {
    try {
      const bytes = store.get(PAGES, `${header.key}/${number}`);
      if (!bytes) throw new Error("The page is missing.");
      return read(new PageReader(bytes, shared), number);
    } catch (cause) {
      throw new DamagedBatch(`Page ${number} of batch ${header.label} in the outbox cannot be read.`, { cause });
    }
  };
  for (const number of numbers) {
    await yieldToEventLoop(clock);
    yield readOne(number);
  }
}

/** Hands over each page that holds something of the `part`. */
export async function visitPages(
  store: Store,
  header: BatchHeader,
  clock: Clock,
  part: BatchPart,
  visit: PageVisitor<void>,
): Promise<void> {
  const numbers = part === "whole" ? new Array(header.pages).keys() : (header.incidentPages ?? []);
  for await (const _ of readPages(store, header, clock, numbers, visit));
}
