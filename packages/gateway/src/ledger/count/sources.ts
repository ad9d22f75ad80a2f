import type { Histogram } from "@outturn/model";
import { type Checkpoint, Rounds, readJson, readWhole } from "../../store/checkpoint.ts";
import { Decoder, Encoder } from "../../store/codec.ts";
import type { Store } from "../../store/store.ts";
import type { TimeSlicer } from "../../time/time-slicer.ts";
import { LISTED_FOR, REMEMBERED_FOR } from "../../time/units.ts";
import { type Kind, PAGE } from "../state/catalog.ts";
import type { Rhythm } from "../state/liveness.ts";
import { DeltaEnds } from "./delta.ts";
import { decodeStream, encodeStream, type History, NO_START, type Stream } from "./stream.ts";
import type { Shape, Shapes } from "./stream-identities.ts";

const HEADERS = "sources";
const STREAMS = "streams";

interface StreamPage {
  readonly streams: SourceStream[];
  changed: boolean;
  /** The shapes are written apart from the values, and only when there are new ones. */
  grown: boolean;
}

export class SourceStream implements Stream {
  readonly shape: Shape;
  readonly page: StreamPage;
  start = NO_START;
  time = -Infinity;
  value = Number.NaN;
  histogram: Histogram | undefined;
  history: History | undefined;
  /** The number of the last report that had it. */
  report = 0;

  constructor(shape: Shape, page: StreamPage) {
    this.shape = shape;
    this.page = page;
  }
}

interface Header {
  /** What the sender's times are counted from. */
  readonly epoch: number;
  /** The times of the first point seen and of the newest. */
  readonly first: number;
  newest: number;
  readonly rhythm: Rhythm;
  lastSeen: number;
  pages: number;
}

/** One process that sends, with its streams. */
export class Source {
  readonly key: string;
  readonly header: Header;
  readonly streams = new Map<Shape, SourceStream>();
  readonly pages: StreamPage[] = [];
  readonly ends = new DeltaEnds();
  changed = true;
  /** What is on disk under its key belongs to a forgotten source. */
  replacesExpired = false;
  #feeding: Map<string, SourceStream[]> | undefined;
  #indexed = 0;

  constructor(key: string, header: Header) {
    this.key = key;
    this.header = header;
  }

  /** The streams that add up to a gauge, after processors have merged them. */
  feeding(gauge: Kind): readonly SourceStream[] {
    this.#feeding ??= new Map();
    for (; this.#indexed < this.streams.size; this.#indexed++) {
      const stream = this.pages[Math.floor(this.#indexed / PAGE)]?.streams[this.#indexed % PAGE] as SourceStream;
      for (const { type, key } of stream.shape.targets) {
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
  readonly #shapes: Shapes;
  readonly #loaded = new Map<string, Source>();
  readonly #rounds: Rounds;

  constructor(store: Store, shapes: Shapes) {
    this.#store = store;
    this.#shapes = shapes;
    this.#rounds = new Rounds(store, HEADERS);
  }

  get size(): number {
    return this.#loaded.size;
  }

  has(key: string): boolean {
    return this.#loaded.has(key);
  }

  /** `epoch` and `time` are those of the report's first point. */
  hear(key: string, arrival: number, epoch: number, time: number): Source {
    let source = this.#loaded.get(key);
    const header = source?.header ?? readJson<Header>(this.#store, HEADERS, key);
    if (!header || arrival - header.lastSeen > REMEMBERED_FOR) {
      if (source) this.#unload(source);
      const rhythm = { stated: null, statedAt: time - 1, reportedAt: time, gaps: [] };
      source = new Source(key, { epoch, first: time, newest: time, rhythm, lastSeen: arrival, pages: 0 });
      source.replacesExpired = header !== undefined;
    }
    source ??= this.#load(key, header as Header);
    this.#loaded.set(key, source);
    source.header.lastSeen = Math.max(source.header.lastSeen, arrival);
    source.changed = true;
    return source;
  }

  addStream(source: Source, shape: Shape): SourceStream {
    if (source.streams.size % PAGE === 0) source.pages.push({ streams: [], changed: true, grown: true });
    const page = source.pages.at(-1) as StreamPage;
    const stream = new SourceStream(shape, page);
    page.streams.push(stream);
    page.changed = page.grown = true;
    source.streams.set(shape, stream);
    this.#shapes.hold(shape);
    this.streams++;
    return stream;
  }

  async save(checkpoint: Checkpoint, slicer: TimeSlicer, now: number): Promise<void> {
    for (const source of this.#loaded.values()) {
      // One that is not changed is safe on disk, as a checkpoint begins only when the last one is committed.
      if (source.changed) await this.#save(source, checkpoint, slicer);
      else if (now - source.header.lastSeen > LISTED_FOR) this.#unload(source);
      else continue;
      if (slicer.due) await slicer.yield();
    }
    for (const [key, { lastSeen }] of this.#rounds.some<Header>()) {
      if (now - lastSeen <= REMEMBERED_FOR || this.#loaded.has(key)) continue;
      checkpoint.remove(HEADERS, key);
      checkpoint.removeAll(this.#store, STREAMS, key);
      if (slicer.due) await slicer.yield();
    }
  }

  #load(key: string, header: Header): Source {
    const read = (part: string): Uint8Array => readWhole(this.#store, STREAMS, `${key}/${part}`);
    // Everything is read before anything is taken in, so that a damaged page leaves no half of a source behind.
    const pages = Array.from({ length: header.pages }, (_, i) => [read(`shapes${i}`), read(`values${i}`)] as const);
    const source = new Source(key, header);
    const ends = this.#store.get(STREAMS, `${key}/ends`);
    if (ends) source.ends.times = new Decoder(ends).numbers();
    for (const [shapes, values] of pages) {
      const decoder = new Decoder(values);
      for (const names = new Decoder(shapes); names.more; ) {
        decodeStream(this.addStream(source, this.#shapes.named(names.text())), decoder);
      }
    }
    for (const page of source.pages) page.changed = page.grown = false;
    return source;
  }

  #unload(source: Source): void {
    for (const shape of source.streams.keys()) this.#shapes.release(shape);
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
        for (const { shape } of page.streams) names.text(shape.key);
        checkpoint.put(STREAMS, `${key}/shapes${i}`, names.bytes());
      }
      const encoder = new Encoder();
      for (const stream of page.streams) encodeStream(stream, encoder);
      checkpoint.put(STREAMS, `${key}/values${i}`, encoder.bytes());
      page.changed = page.grown = false;
      if (slicer.due) await slicer.yield();
    }
    if (ends.changed) {
      const encoder = new Encoder();
      encoder.numbers(ends.times);
      checkpoint.put(STREAMS, `${key}/ends`, encoder.bytes());
    }
    header.pages = pages.length;
    checkpoint.putJson(HEADERS, key, header);
    source.changed = source.replacesExpired = ends.changed = false;
  }
}
