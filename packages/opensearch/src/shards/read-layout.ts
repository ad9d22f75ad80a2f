import type { Layout } from "./routing.ts";

/** Sends a GET to the engine. */
export type JsonGetter = (target: string) => Promise<{ readonly status: number; readonly json: unknown }>;

/** The engine's own ceiling, by default. */
const MOST_SHARDS = 1024;

/** Elasticsearch places by `floorMod(hash, shards)` from this index version on, whatever `routing_num_shards` says. */
const MODULO_FROM_VERSION = 9_064_000;
/** OpenSearch sets this bit in its version ids, which puts them above all of Elasticsearch's. */
const OPENSEARCH_VERSIONS = 0x8000000;

/** With any of these, the id does not tell the shard: the engine hashes the document's fields, or is moving documents. */
const UNKNOWN_PLACEMENT = [
  "settings.index.routing_path",
  "settings.index.dimensions",
  "resharding",
  "virtual_shards_routing",
];

const METADATA_FILTER = [
  "routing_num_shards",
  "settings.index.number_of_shards",
  "settings.index.routing_partition_size",
  "settings.index.number_of_virtual_shards",
  "settings.index.version.created",
  "split_shards_metadata",
  ...UNKNOWN_PLACEMENT,
]
  .map((key) => `metadata.indices.*.${key}`)
  .join();

/** The value at the end of a path of keys in a reply, or undefined. */
export function dig(value: unknown, ...keys: readonly (string | number)[]): unknown {
  let found = value;
  for (const key of keys) {
    if (typeof found !== "object" || found === null || !Object.hasOwn(found, key)) return undefined;
    found = Reflect.get(found, key);
  }
  return found;
}

/** A name from traffic must not turn a lookup into a pattern, a list, another path or a remote cluster's. */
export function isPlainName(name: string): boolean {
  return /^(?![_+-]|\.\.?$)[^*,:?#\s\p{Cs}]{1,255}$/u.test(name);
}

async function getNamed(ask: JsonGetter, path: string, name: string, query = ""): Promise<unknown> {
  const { status, json } = await ask(`${path}/${encodeURIComponent(name)}${query}`);
  if (status !== 200 && status !== 404) throw new Error(`GET ${path} answered ${status}`);
  return json;
}

async function writeIndexOfAlias(ask: JsonGetter, alias: string): Promise<{ index: unknown; routing?: unknown }> {
  const members = Object.entries(Object(await getNamed(ask, "/_alias", alias))).map(([index, entry]) => ({
    index,
    writes: dig(entry, "aliases", alias, "is_write_index"),
    routing: dig(entry, "aliases", alias, "index_routing"),
  }));
  return members.find(({ writes }) => writes ?? members.length === 1) ?? { index: undefined };
}

/** The index that takes the writes to a name, as the engine gave it. */
export async function writeIndexOf(ask: JsonGetter, name: string): Promise<{ index: unknown; routing?: unknown }> {
  const resolved = await getNamed(ask, "/_resolve/index", name);
  const alias = dig(resolved, "aliases", 0, "name");
  if (typeof alias === "string") return writeIndexOfAlias(ask, alias);
  const backing = dig(resolved, "data_streams", 0, "backing_indices");
  return { index: Array.isArray(backing) ? backing.at(-1) : dig(resolved, "indices", 0, "name") };
}

/** The size of an index's hash space, or NaN if its placement is not known. */
function routingShardsOf(metadata: unknown, shards: number): number {
  const settings = dig(metadata, "settings", "index");
  // OpenSearch gives new numbers to the children of a shard that it splits in place.
  const split = Number(dig(metadata, "split_shards_metadata", "max_shard_id") ?? 0) >= shards;
  if (split || UNKNOWN_PLACEMENT.some((key) => dig(metadata, ...key.split(".")) !== undefined)) return Number.NaN;
  const virtualShards = Number(dig(settings, "number_of_virtual_shards"));
  if (virtualShards > 0) return virtualShards;
  const created = Number(dig(settings, "version", "created"));
  const modulo = created >= MODULO_FROM_VERSION && created < OPENSEARCH_VERSIONS;
  return modulo ? shards : Number(dig(metadata, "routing_num_shards"));
}

/**
 * Undefined if the name resolves to no index that takes writes, or to one whose placement is not known. Rejects if the
 * engine returns an error or no reply.
 */
export async function readLayout(ask: JsonGetter, name: string): Promise<Layout | undefined> {
  const { index, routing } = await writeIndexOf(ask, name);
  if (typeof index !== "string") return undefined;
  // Only the cluster state has the size of the hash space. The node's own copy spares the cluster manager.
  const state = await getNamed(ask, "/_cluster/state/metadata", index, `?local=true&filter_path=${METADATA_FILTER}`);
  const metadata = dig(state, "metadata", "indices", index);
  const shards = Number(dig(metadata, "settings", "index", "number_of_shards"));
  const routingShards = routingShardsOf(metadata, shards);
  const partitionSize = Number(dig(metadata, "settings", "index", "routing_partition_size") ?? 1);
  const counts = [shards, routingShards / shards, partitionSize];
  if (shards > MOST_SHARDS || !counts.every((count) => Number.isInteger(count) && count > 0)) return undefined;
  return { index, shards, routingShards, partitionSize, routing: typeof routing === "string" ? routing : undefined };
}
