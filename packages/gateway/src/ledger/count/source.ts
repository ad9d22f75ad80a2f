import type { ExportCadence } from "../state/liveness.ts";
import { DeltaEnds } from "./delta.ts";
import type { StreamIdentities } from "./stream-identities.ts";
import { StreamTable } from "./stream-table.ts";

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
  readonly streams = new StreamTable();
  readonly ends = new DeltaEnds();
  changed = true;
  /** The store still holds an expired source under this key, which the next checkpoint deletes. */
  replacesExpired = false;
  #feeding: Map<string, number[]> | undefined;
  #indexed = 0;

  constructor(key: string, cluster: string, header: SourceHeader) {
    this.cluster = cluster;
    this.key = key;
    this.header = header;
  }

  /** The slots of the streams that add up to a gauge, after processors have merged them. */
  feeding(gaugeKey: string, identities: StreamIdentities): readonly number[] {
    this.#feeding ??= new Map();
    for (; this.#indexed < this.streams.size; this.#indexed++) {
      for (const key of identities.gaugeKeysOf(this.streams.identityAt(this.#indexed))) {
        const known = this.#feeding.get(key);
        if (known) known.push(this.#indexed);
        else this.#feeding.set(key, [this.#indexed]);
      }
    }
    return this.#feeding.get(gaugeKey) ?? [];
  }
}
