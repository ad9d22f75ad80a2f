import type { Histogram } from "@outturn/model";
import { type Checkpoint, ExpiryScan, readJson, readWhole } from "../../store/checkpoint.ts";
import { Decoder, Encoder } from "../../store/codec.ts";
import type { Store } from "../../store/store.ts";
import type { TimeSlicer } from "../../time/time-slicer.ts";
import { LISTED_FOR_MS } from "../../time/units.ts";
import { PAGE_ENTRIES, type SeriesDescriptor } from "../state/catalog.ts";
import type { ExportCadence } from "../state/liveness.ts";
import type { Timeline } from "../state/timeline.ts";
import { DeltaEnds } from "./delta.ts";
import { decodeStream, encodeStream, NO_START, type Stream, type StreamHistory } from "./stream.ts";
import type { StreamIdentities, StreamIdentity } from "./stream-identities.ts";

const HEADERS = "sources";
const STREAMS = "streams";

interface StreamPage {
  readonly streams: SourceStream[];
  changed: boolean;
  /** Streams were added. Their identities are stored apart from their values, and written only then. */
  grown: boolean;
}

export class SourceStream implements Stream {
  readonly identity: StreamIdentity;
  readonly page: StreamPage;
  start = NO_START;
  time = -Infinity;
  value = Number.NaN;
  histogram: Histogram | undefined;
  history: StreamHistory | undefined;
  /** The number of the last report that had it. */
  report = 0;

  constructor(identity: StreamIdentity, page: StreamPage) {
    this.identity = identity;
    this.page = page;
  }
}

interface SourceHeader {
  /** The origin of this source's times, which keeps nanoseconds exact in a double. See `Points.epoch`. */
  readonly epoch: number;
  /** The times of the first point seen and of the newest. */
  readonly first: number;
  newest: number;
  readonly rhythm: ExportCadence;
  lastSeen: number;
  pages: number;
}

/** One process that sends, with its streams. */
export class Source {
  readonly key: string;
  readonly header: SourceHeader;
  readonly streams = new Map<StreamIdentity, SourceStream>();
  readonly pages: StreamPage[] = [];
  readonly ends = new DeltaEnds();
  changed = true;
  /** The store still holds an expired source under this key, which the next checkpoint deletes. */
  replacesExpired = false;
  #feeding: Map<string, SourceStream[]> | undefined;
  #indexed = 0;

  constructor(key: string, header: SourceHeader) {
    this.key = key;
    this.header = header;
  }

  /** The streams that add up to a gauge, after processors have merged them. */
  feeding(gauge: SeriesDescriptor): readonly SourceStream[] {
    this.#feeding ??= new Map();
    for (; this.#indexed < this.streams.size; this.#indexed++) {
      const stream = this.pages[Math.floor(this.#indexed / PAGE_ENTRIES)]?.streams[
        this.#indexed % PAGE_ENTRIES
      ] as SourceStream;
      for (const { type, key } of stream.identity.targets) {
        if (type !== "gauge") continue;
        const known = this.#feeding.get(key);
        if (known) known.push(stream);
        else this.#feeding.set(key, [stream]);
      }
    }
    return this.#feeding.get(gauge.key) ?? [];
  }
}

/** The sources heard from lately. Any other is read from the store when it is heard again, also after a restart. */
export class Sources {
  /** How many streams are in memory. */
  streams = 0;
  readonly #store: Store;
  readonly #identities: StreamIdentities;
  readonly #timeline: Timeline;
  readonly #loaded = new Map<string, Source>();
  readonly #expiryScan: ExpiryScan;

  constructor(store: Store, identities: StreamIdentities, timeline: Timeline) {
    this.#timeline = timeline;
    this.#store = store;
    this.#identities = identities;
    this.#expiryScan = new ExpiryScan(store, HEADERS);
  }

  get size(): number {
    return this.#loaded.size;
  }

  has(key: string): boolean {
    return this.#loaded.has(key);
  }

  /** `epoch` and `time` are those of the report's first point. */
  recordReport(key: string, arrival: number, epoch: number, time: number): Source {
    let source = this.#loaded.get(key);
    const header = source?.header ?? readJson<SourceHeader>(this.#store, HEADERS, key);
    if (!header || this.#timeline.isExpired(header.lastSeen, arrival)) {
      if (source) this.#unload(source);
      const rhythm = { stated: null, statedAt: time - 1, reportedAt: time, gaps: [] };
      source = new Source(key, { epoch, first: time, newest: time, rhythm, lastSeen: arrival, pages: 0 });
      source.replacesExpired = header !== undefined;
    }
    source ??= this.#load(key, header as SourceHeader);
    this.#loaded.set(key, source);
    source.header.lastSeen = arrival;
    source.changed = true;
    return source;
  }

  addStream(source: Source, identity: StreamIdentity): SourceStream {
    if (source.streams.size % PAGE_ENTRIES === 0) source.pages.push({ streams: [], changed: true, grown: true });
    const page = source.pages.at(-1) as StreamPage;
    const stream = new SourceStream(identity, page);
    page.streams.push(stream);
    page.changed = true;
    page.grown = true;
    source.streams.set(identity, stream);
    this.#identities.hold(identity);
    this.streams++;
    return stream;
  }

  async save(checkpoint: Checkpoint, slicer: TimeSlicer, now: number): Promise<void> {
    for (const source of this.#loaded.values()) {
      // An unchanged source is safe to unload: a checkpoint begins only after the previous one is committed.
      if (source.changed) await this.#save(source, checkpoint, slicer);
      else if (now - source.header.lastSeen > LISTED_FOR_MS) this.#unload(source);
      else continue;
      if (slicer.due) await slicer.yield();
    }
    for (const [key, { lastSeen }] of this.#expiryScan.nextEntries<SourceHeader>()) {
      if (!this.#timeline.isExpired(lastSeen, now) || this.#loaded.has(key)) continue;
      checkpoint.remove(HEADERS, key);
      checkpoint.removeAll(this.#store, STREAMS, key);
      if (slicer.due) await slicer.yield();
    }
  }

  #load(key: string, header: SourceHeader): Source {
    const read = (part: string): Uint8Array => readWhole(this.#store, STREAMS, `${key}/${part}`);
    // Everything is read before anything is taken in, so that a damaged page leaves no half of a source behind.
    const pages = Array.from({ length: header.pages }, (_, i) => [read(`shapes${i}`), read(`values${i}`)] as const);
    const source = new Source(key, header);
    const ends = this.#store.get(STREAMS, `${key}/ends`);
    if (ends) source.ends.times = new Decoder(ends).numbers();
    for (const [identities, values] of pages) {
      const decoder = new Decoder(values);
      for (const names = new Decoder(identities); names.more; ) {
        decodeStream(this.addStream(source, this.#identities.named(names.text())), decoder);
      }
    }
    for (const page of source.pages) {
      page.changed = false;
      page.grown = false;
    }
    return source;
  }

  #unload(source: Source): void {
    for (const identity of source.streams.keys()) this.#identities.release(identity);
    this.streams -= source.streams.size;
    this.#loaded.delete(source.key);
  }

  async #save(source: Source, checkpoint: Checkpoint, slicer: TimeSlicer): Promise<void> {
    const { key, header, pages, ends } = source;
    if (source.replacesExpired) checkpoint.removeAll(this.#store, STREAMS, key);
    for (const [i, page] of pages.entries()) {
      if (!page.changed) continue;
      if (page.grown) {
        const names = new Encoder();
        for (const { identity } of page.streams) names.text(identity.key);
        checkpoint.put(STREAMS, `${key}/shapes${i}`, names.bytes());
      }
      const encoder = new Encoder();
      for (const stream of page.streams) encodeStream(stream, encoder);
      checkpoint.put(STREAMS, `${key}/values${i}`, encoder.bytes());
      page.changed = false;
      page.grown = false;
      if (slicer.due) await slicer.yield();
    }
    if (ends.changed) {
      const encoder = new Encoder();
      encoder.numbers(ends.times);
      checkpoint.put(STREAMS, `${key}/ends`, encoder.bytes());
    }
    header.pages = pages.length;
    checkpoint.putJson(HEADERS, key, header);
    source.changed = false;
    source.replacesExpired = false;
    ends.changed = false;
  }
}
