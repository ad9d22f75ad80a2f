import type { Histogram } from "@outturn/model";
import { PAGE_ENTRIES, type SeriesDescriptor } from "../state/catalog.ts";
import type { ExportCadence } from "../state/liveness.ts";
import { DeltaEnds } from "./delta.ts";
import { NO_START, type Stream, type StreamHistory } from "./stream.ts";
import type { StreamIdentity } from "./stream-identities.ts";

export interface StreamPage {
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

export interface SourceHeader {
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
  /** The cluster whose share of the limits it takes. */
  readonly cluster: string;
  /** The clusters of its streams. There are several once `namespaceInCluster` has been changed. */
  readonly clusters = new Set<string>();
  /** Its streams and their extra runs. */
  size = 0;
  readonly streams = new Map<StreamIdentity, SourceStream>();
  readonly pages: StreamPage[] = [];
  readonly ends = new DeltaEnds();
  changed = true;
  /** The store still holds an expired source under this key, which the next checkpoint deletes. */
  replacesExpired = false;
  #feeding: Map<string, SourceStream[]> | undefined;
  #indexed = 0;

  constructor(key: string, cluster: string, header: SourceHeader) {
    this.cluster = cluster;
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
