import type {
  Attributes,
  Batch,
  Descriptors,
  Histogram,
  IncidentRecord,
  MetricDescription,
  OutturnRecord,
  SeriesValue,
} from "@outturn/model";
import type { Clock } from "@outturn/runtime";
import type { Change, Store } from "../../store/store.ts";
import { yieldToEventLoop } from "../../time/time-slicer.ts";
import {
  type BatchEntries,
  type BatchMetadata,
  type Figure,
  type HealthChange,
  type IncidentChange,
  type PageDictionary,
  PageWriter,
  readPage,
} from "./page.ts";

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

/** Collects a batch's entries into pages. */
export class BatchDraft implements BatchEntries {
  readonly time: number;
  readonly #names: BatchMetadata;
  readonly #pages: Uint8Array[] = [];
  readonly #incidentPages = new Set<number>();
  #page: PageWriter | undefined;
  #records = 0;

  constructor(time: number, names: BatchMetadata) {
    this.time = time;
    this.#names = names;
  }

  get isEmpty(): boolean {
    return !this.#page && this.#pages.length === 0;
  }

  add(series: SeriesValue, increase: number | Histogram): void {
    if (series.node !== undefined) this.#records++;
    this.#room().add(series, increase);
  }

  /** As `add`, for a series that is known by its descriptor's id. */
  addRow(descriptors: Descriptors, id: number, node: string | undefined, value: Figure, increase: Figure): void {
    if (node !== undefined) this.#records++;
    this.#room().addRow(descriptors, id, node, value, increase);
  }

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
    this.#incidentPages.add(this.#pages.length);
  }

  /** The batch's header, and the changes that store it. */
  finish(place: Pick<BatchHeader, "key" | "label" | "time" | "since" | "before">): [BatchHeader, Change[]] {
    this.#closePage();
    const bytes = this.#pages.reduce((sum, page) => sum + page.length, OVERHEAD_BYTES);
    const notices = this.#incidentPages.size > 0 && { incidentPages: [...this.#incidentPages] };
    const header = { ...place, pages: this.#pages.length, ...notices, records: this.#records, bytes };
    const pages = this.#pages.map((value, page) => ({ table: PAGES, key: `${header.key}/${page}`, value }));
    return [header, [{ table: HEADERS, key: header.key, value: encodeJson(header) }, ...pages]];
  }

  #room(): PageWriter {
    if (this.#page?.isFull) this.#closePage();
    this.#page ??= new PageWriter(this.#names);
    return this.#page;
  }

  #closePage(): void {
    if (this.#page) this.#pages.push(this.#page.finish());
    this.#page = undefined;
  }
}

export function deletionOf({ key, pages }: BatchHeader): Change[] {
  const ofPages = Array.from({ length: pages }, (_, page) => ({ table: PAGES, key: `${key}/${page}`, value: null }));
  return [{ table: HEADERS, key, value: null }, ...ofPages];
}

/** Thrown for a batch whose stored bytes make no sense. Reading it again cannot help. */
export class DamagedBatch extends Error {}

/** The descriptions and start times that pages carry. Later ones replace earlier ones. */
export class StoredMetadata implements BatchMetadata {
  readonly metrics = new Map<string, MetricDescription>();
  readonly nodes = new Map<string, Batch["nodes"][number]>();

  learn({ metrics, nodes }: PageDictionary): void {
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

const NO_SERIES = { add(): void {}, end(): void {}, health(): void {} };

/** Passes a stored batch's entries to `entries`, and yields to the event loop between its pages. */
export async function replay(
  store: Store,
  header: BatchHeader,
  entries: BatchEntries,
  names: StoredMetadata,
  clock: Clock,
  part: BatchPart = "whole",
): Promise<void> {
  const wanted =
    part === "whole"
      ? entries
      : { ...NO_SERIES, incident: (change: IncidentChange): void => entries.incident?.(change) };
  const sets = new Map<string, Attributes>();
  for (let page = 0; page < header.pages; page++) {
    if (part === "incidents" && !header.incidentPages?.includes(page)) continue;
    await yieldToEventLoop(clock);
    try {
      const bytes = store.get(PAGES, `${header.key}/${page}`);
      if (!bytes) throw new Error("The page is missing.");
      names.learn(readPage(bytes, wanted, sets));
    } catch (cause) {
      throw new DamagedBatch(`Page ${page} of batch ${header.label} in the outbox cannot be read.`, { cause });
    }
  }
}

function recordOf(id: string, time: string, series: SeriesValue, increase: number | Histogram): OutturnRecord {
  const { type, metric, cluster, node, attributes, value } = series;
  if (type === "gauge") return { v: 1, id, type, metric, cluster, node, attributes, time, value } as OutturnRecord;
  return { v: 1, id, type, metric, cluster, node, attributes, time, increase, total: value } as OutturnRecord;
}

/** Each call makes objects of its own, so nothing that one sink does to a batch can reach another. */
export async function readBatch(
  store: Store,
  header: BatchHeader,
  clock: Clock,
  part: BatchPart = "whole",
): Promise<Batch> {
  const id = `${store.id}:${header.label}`;
  const prefix = `${id}:`;
  const time = new Date(header.time).toISOString();
  const records: OutturnRecord[] = [];
  const sums: Batch["sums"][number][] = [];
  const ended: SeriesValue[] = [];
  const incidents: IncidentRecord[] = [];
  const names = new StoredMetadata();
  const entries: BatchEntries = {
    add(series, increase) {
      if (series.node !== undefined) records.push(recordOf(prefix + records.length, time, series, increase));
      else sums.push({ ...series, increase: typeof increase === "number" ? increase : increase.count });
    },
    end: (series) => ended.push(series),
    health: (change) => records.push({ v: 1, id: prefix + records.length, ...change }),
    incident: (change) => incidents.push({ v: 1, id: `${prefix}i${incidents.length}`, ...change }),
  };
  await replay(store, header, entries, names, clock, part);
  const metrics = Object.fromEntries(names.metrics);
  const nodes = [...names.nodes.values()];
  const batch = { id, time, since: new Date(header.since).toISOString(), records, metrics, nodes, sums, ended };
  return incidents.length > 0 ? { ...batch, incidents } : batch;
}
