import type { Layout } from "./routing.ts";

/** Sends a GET to the engine. */
export type JsonGetter = (target: string) => Promise<{ readonly status: number; readonly json: unknown }>;

/** The engine's own ceiling, by default. */
const MOST_SHARDS = 1024;

const METADATA_FILTER = [
  "routing_num_shards",
  "settings.index.number_of_shards",
  "settings.index.routing_partition_size",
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

async function getNamed(ask: JsonGetter, path: string, name: string, query = ""): Promise<unknown> {
  const { status, json } = await ask(`${path}/${encodeURIComponent(name)}${query}`);
  if (status !== 200 && status !== 404) throw new Error(`GET ${path} answered ${status}`);
  return json;
}

async function writeIndexOfAlias(ask: JsonGetter, alias: string): Promise<{ index: unknown; routing?: unknown }> {
  const members = Object.entries(Object(await getNamed(ask, "/_alias", alias, "?local=true"))).map(
    ([index, entry]) => ({
      index,
      writes: dig(entry, "aliases", alias, "is_write_index"),
      routing: dig(entry, "aliases", alias, "index_routing"),
    }),
  );
  return members.find(({ writes }) => writes ?? members.length === 1) ?? { index: undefined };
}

async function writeIndexOf(ask: JsonGetter, name: string): Promise<{ index: unknown; routing?: unknown }> {
  const resolved = await getNamed(ask, "/_resolve/index", name);
  const alias = dig(resolved, "aliases", 0, "name");
  if (typeof alias === "string") return writeIndexOfAlias(ask, alias);
  const backing = dig(resolved, "data_streams", 0, "backing_indices");
  return { index: Array.isArray(backing) ? backing.at(-1) : dig(resolved, "indices", 0, "name") };
}

/** Undefined if the name resolves to no index that takes writes. Rejects if the engine returns an error or no reply. */
export async function readLayout(ask: JsonGetter, name: string): Promise<Layout | undefined> {
  const { index, routing } = await writeIndexOf(ask, name);
  if (typeof index !== "string") return undefined;
  // Only the cluster state has the size of the hash space. The node's own copy spares the cluster manager.
  const state = await getNamed(ask, "/_cluster/state/metadata", index, `?local=true&filter_path=${METADATA_FILTER}`);
  const metadata = dig(state, "metadata", "indices", index);
  const shards = Number(dig(metadata, "settings", "index", "number_of_shards"));
  const routingShards = Number(dig(metadata, "routing_num_shards"));
  const partitionSize = Number(dig(metadata, "settings", "index", "routing_partition_size") ?? 1);
  const counts = [shards, routingShards / shards, partitionSize];
  if (shards > MOST_SHARDS || !counts.every((count) => Number.isInteger(count) && count > 0)) return undefined;
  return { index, shards, routingShards, partitionSize, routing: typeof routing === "string" ? routing : undefined };
}
