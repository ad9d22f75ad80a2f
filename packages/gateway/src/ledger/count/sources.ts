import type { Limits } from "../../settings/ledger.ts";
import { type Checkpoint, ExpiryScan, readJson, readWhole } from "../../store/checkpoint.ts";
import { Decoder, Encoder } from "../../store/codec.ts";
import type { Store } from "../../store/store.ts";
import type { TimeSlicer } from "../../time/time-slicer.ts";
import { LISTED_FOR_MS } from "../../time/units.ts";
import type { Identity } from "../identity.ts";
import { PAGE_ENTRIES } from "../state/catalog.ts";
import type { Timeline } from "../state/timeline.ts";
import { hasRoom } from "./overflow.ts";
import { extraRunsOf } from "./runs.ts";
import { Source, type SourceHeader } from "./source.ts";
import { isSilent, SourceTable } from "./source-table.ts";
import { decodeStream, encodeStream } from "./stream.ts";
import type { StreamIdentities } from "./stream-identities.ts";
import { StreamRow } from "./stream-table.ts";

const HEADERS = "sources";
const STREAMS = "streams";

/** However small `limits.sources` is, so many may wait for a checkpoint after giving up their place. */
const LEAST_LEAVING = 1000;
/** The share of `limits.streams`, beyond it, that is open only to the clusters that have not filled it. */
const RESERVE = 0.1;

/** The sources heard from lately. Any other is read from the store when it is heard again, also after a restart. */
export class Sources {
  /** How many streams are in memory. */
  streams = 0;
  readonly #store: Store;
  readonly #identities: StreamIdentities;
  readonly #timeline: Timeline;
  readonly #limits: Limits;
  readonly #table = new SourceTable();
  /** Those that gave up their place. Each stays in memory until a committed checkpoint holds it. */
  readonly #leaving = new Map<string, Source>();
  readonly #streamsByCluster = new Map<string, number>();
  readonly #expiryScan: ExpiryScan;
  readonly #encoder = new Encoder();

  constructor(store: Store, identities: StreamIdentities, timeline: Timeline, limits: Limits) {
    this.#store = store;
    this.#identities = identities;
    this.#timeline = timeline;
    this.#limits = limits;
    this.#expiryScan = new ExpiryScan(store, HEADERS);
  }

  get size(): number {
    return this.#table.byKey.size;
  }

  has(key: string): boolean {
    return this.#table.byKey.has(key);
  }

  /** Says whether a source has a place, or can have one. A source that gives way loses nothing, as the store keeps it. */
  makeRoom({ source: key, cluster }: Identity, statesInterval: boolean, arrival: number): boolean {
    if (this.size < this.#limits.sources || this.has(key)) return true;
    if (this.#leaving.size >= Math.max(this.#limits.sources, LEAST_LEAVING)) return false;
    const isLasting = statesInterval || this.#leaving.has(key) || this.#store.get(HEADERS, key) !== undefined;
    const other = this.#table.leastNeeded(cluster, isLasting, arrival);
    if (!other) return false;
    this.#table.delete(other);
    this.#leaving.set(other.key, other);
    return true;
  }

  /** `epoch` and `time` are those of the report's first point. */
  recordReport({ source: key, cluster }: Identity, arrival: number, epoch: number, time: number): Source {
    let source = this.#table.byKey.get(key) ?? this.#leaving.get(key);
    const header = source?.header ?? readJson<SourceHeader>(this.#store, HEADERS, key);
    if (!header || this.#timeline.isExpired(header.lastSeen, arrival)) {
      if (source) this.#unload(source);
      const rhythm = { stated: null, statedAt: time - 1, reportedAt: time, gaps: [] };
      source = new Source(key, cluster, { epoch, first: time, newest: time, rhythm, lastSeen: arrival, pages: 0 });
      source.replacesExpired = header !== undefined;
    }
    source ??= this.#load(key, cluster, header as SourceHeader);
    this.#leaving.delete(key);
    this.#table.add(source);
    source.header.lastSeen = arrival;
    source.changed = true;
    return source;
  }

  /** Whether `limits.streams` lets a source have one more stream or run. */
  mayGrow({ size, cluster }: Source): boolean {
    const { streams } = this;
    const limit = this.#limits.streams;
    if (hasRoom(size, Infinity, streams, limit)) return true;
    return hasRoom(this.#streamsByCluster.get(cluster) ?? 0, RESERVE * limit, streams, (1 + RESERVE) * limit);
  }

  /** Counts streams or runs that a source has gained or lost. */
  resize(source: Source, by: number): void {
    if (by === 0) return;
    source.size += by;
    this.streams += by;
    const ofCluster = (this.#streamsByCluster.get(source.cluster) ?? 0) + by;
    if (ofCluster > 0) this.#streamsByCluster.set(source.cluster, ofCluster);
    else this.#streamsByCluster.delete(source.cluster);
  }

  /** Returns the new stream's slot. */
  addStream(source: Source, identity: number): number {
    source.clusters.add(this.#identities.clusterOf(identity));
    this.#identities.hold(identity);
    this.resize(source, 1);
    return source.streams.add(identity);
  }

  async save(checkpoint: Checkpoint, slicer: TimeSlicer, now: number): Promise<void> {
    this.#table.forgetScan();
    for (const source of [...this.#leaving.values(), ...this.#table.byKey.values()]) {
      // An unchanged source is safe to unload: a checkpoint begins only after the previous one is committed.
      if (source.changed) await this.#save(source, checkpoint, slicer);
      else if (this.#isSpare(source, now)) this.#unload(source);
      else continue;
      if (slicer.due) await slicer.yield();
    }
    for (const [key, { lastSeen }] of this.#expiryScan.nextEntries<SourceHeader>()) {
      if (!this.#timeline.isExpired(lastSeen, now) || this.has(key) || this.#leaving.has(key)) continue;
      checkpoint.remove(HEADERS, key);
      checkpoint.removeAll(STREAMS, key);
      if (slicer.due) await slicer.yield();
    }
  }

  #isSpare(source: Source, now: number): boolean {
    if (now - source.header.lastSeen > LISTED_FOR_MS || this.#leaving.has(source.key)) return true;
    return this.streams > this.#limits.streams / 2 && isSilent(source, now);
  }

  #load(key: string, cluster: string, header: SourceHeader): Source {
    const read = (part: string): Uint8Array => readWhole(this.#store, STREAMS, `${key}/${part}`);
    // Everything is read before anything is taken in, so that a damaged page leaves no half of a source behind.
    const pages = Array.from({ length: header.pages }, (_, i) => [read(`shapes${i}`), read(`values${i}`)] as const);
    const source = new Source(key, cluster, header);
    const ends = this.#store.get(STREAMS, `${key}/ends`);
    if (ends) source.ends.times = new Decoder(ends).numbers();
    const stream = new StreamRow();
    for (const [identities, values] of pages) {
      const decoder = new Decoder(values);
      for (const names = new Decoder(identities); names.more; ) {
        const slot = this.addStream(source, this.#identities.named(names.text()));
        decodeStream(source.streams.read(slot, stream), decoder);
        source.streams.write(slot, stream);
        this.resize(source, extraRunsOf(stream));
      }
    }
    for (const page of source.streams.pages) {
      page.changed = false;
      page.grown = false;
    }
    return source;
  }

  #unload(source: Source): void {
    const { streams } = source;
    for (let slot = 0; slot < streams.size; slot++) this.#identities.release(streams.identityAt(slot));
    this.resize(source, -source.size);
    this.#table.delete(source);
    this.#leaving.delete(source.key);
  }

  async #save(source: Source, checkpoint: Checkpoint, slicer: TimeSlicer): Promise<void> {
    const { key, header, streams, ends } = source;
    const encoder = this.#encoder;
    const stream = new StreamRow();
    if (source.replacesExpired) checkpoint.removeAll(STREAMS, key);
    for (const [i, page] of streams.pages.entries()) {
      if (!page.changed) continue;
      const from = i * PAGE_ENTRIES;
      const to = Math.min(from + PAGE_ENTRIES, streams.size);
      if (page.grown) {
        for (let slot = from; slot < to; slot++) encoder.text(this.#identities.storedFormOf(streams.identityAt(slot)));
        if (i < header.pages || source.replacesExpired) checkpoint.put(STREAMS, `${key}/shapes${i}`, encoder.take());
        else await checkpoint.putAhead(STREAMS, `${key}/shapes${i}`, encoder.take());
      }
      for (let slot = from; slot < to; slot++) encodeStream(streams.read(slot, stream), encoder);
      checkpoint.put(STREAMS, `${key}/values${i}`, encoder.take());
      page.changed = false;
      page.grown = false;
      if (slicer.due) await slicer.yield();
    }
    if (ends.changed) {
      encoder.numbers(ends.times);
      checkpoint.put(STREAMS, `${key}/ends`, encoder.take());
    }
    header.pages = streams.pages.length;
    checkpoint.putJson(HEADERS, key, header);
    source.changed = false;
    source.replacesExpired = false;
    ends.changed = false;
  }
}
