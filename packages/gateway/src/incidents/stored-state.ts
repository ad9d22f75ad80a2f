// How the rules' state is stored. The tables are new, so a gateway of release 0.1.0 carries them along unread.
import { type Checkpoint, keyFor, parseJson, readWhole } from "../store/checkpoint.ts";
import type { Store } from "../store/store.ts";
import { type ClusterState, newClusterState } from "./rules/cluster.ts";
import type { IndexPast } from "./rules/indices.ts";
import { keyOf, type Track } from "./rules/track.ts";
import type { UsualKind } from "./rules/usual.ts";

const TABLE = "incidents";

/** Small, and written whenever a cluster has a track. */
interface StoredTracks {
  readonly cluster: string;
  readonly tracks: Track[];
  readonly closedAt: [string, number][];
}

/** Large, and written every few minutes. It has its own clock, so it stays true to itself when a crash sets it back. */
interface StoredPast {
  readonly cluster: string;
  readonly heard: number;
  readonly indices: [string, IndexPast][];
  readonly usual: [string, UsualKind][];
}

function put(checkpoint: Checkpoint, key: string, value: StoredTracks | StoredPast): void {
  checkpoint.put(TABLE, key, Buffer.from(JSON.stringify(value)));
}

export function saveTracks(checkpoint: Checkpoint, cluster: string, { tracks, closedAt }: ClusterState): void {
  put(checkpoint, `${keyFor(cluster)}/tracks`, { cluster, tracks: [...tracks.values()], closedAt: [...closedAt] });
}

export function savePast(checkpoint: Checkpoint, cluster: string, { heard, indices, usual }: ClusterState): void {
  put(checkpoint, `${keyFor(cluster)}/past`, { cluster, heard, indices: [...indices], usual: [...usual] });
}

export function removeCluster(checkpoint: Checkpoint, cluster: string): void {
  checkpoint.removeAll(TABLE, keyFor(cluster));
}

export function loadClusters(store: Store): Map<string, ClusterState> {
  const clusters = new Map<string, ClusterState>();
  for (const { key } of store.range(TABLE)) {
    if (!/\/(tracks|past)$/.test(key)) continue;
    const stored = parseJson<StoredTracks | StoredPast>(readWhole(store, TABLE, key));
    const part =
      "tracks" in stored
        ? { tracks: new Map(stored.tracks.map((track) => [keyOf(track), track])), closedAt: new Map(stored.closedAt) }
        : { heard: stored.heard, indices: new Map(stored.indices), usual: new Map(stored.usual) };
    clusters.set(stored.cluster, { ...(clusters.get(stored.cluster) ?? newClusterState()), ...part });
  }
  return clusters;
}
