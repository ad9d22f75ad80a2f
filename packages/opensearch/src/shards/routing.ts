// Which shard the engine puts a document in.

/** What decides the shard of a write to one name. */
export interface Layout {
  /** The concrete index: for an alias or a data stream, its write index. */
  readonly index: string;
  readonly shards: number;
  /** The size of the hash space, a multiple of `shards`, which leaves room to split the index. */
  readonly routingShards: number;
  /** The index's `routing_partition_size`. */
  readonly partitionSize: number;
  /** The routing that an alias imposes. */
  readonly routing?: string | undefined;
}

function scrambled(block: number): number {
  const product = Math.imul(block, 0xcc9e2d51);
  return Math.imul((product << 15) | (product >>> 17), 0x1b873593);
}

/** MurmurHash3 (x86, 32 bits, seed 0). The engine hashes UTF-16 code units, not the UTF-8 that libraries expect. */
export function routingHash(text: string): number {
  let hash = 0;
  let at = 0;
  for (; at + 1 < text.length; at += 2) {
    hash ^= scrambled(text.charCodeAt(at) | (text.charCodeAt(at + 1) << 16));
    hash = (Math.imul((hash << 13) | (hash >>> 19), 5) + 0xe6546b64) | 0;
  }
  if (at < text.length) hash ^= scrambled(text.charCodeAt(at));
  hash ^= text.length * 2;
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return hash ^ (hash >>> 16);
}

function floorMod(value: number, divisor: number): number {
  return ((value % divisor) + divisor) % divisor;
}

/** Undefined if the shard depends on an id that the engine has yet to generate. */
export function shardOf(layout: Layout, id: string | undefined, ownRouting: string | undefined): number | undefined {
  const routing = layout.routing ?? (ownRouting || id);
  if (!routing || (layout.partitionSize > 1 && !id)) return undefined;
  const offset = layout.partitionSize > 1 && id ? floorMod(routingHash(id), layout.partitionSize) : 0;
  // The sum overflows as a Java int does.
  const place = floorMod((routingHash(routing) + offset) | 0, layout.routingShards);
  return Math.floor(place / (layout.routingShards / layout.shards));
}
