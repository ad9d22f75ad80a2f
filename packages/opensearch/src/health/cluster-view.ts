// Each question goes to the node's own copy of the cluster state. So it is answered while another node hangs or there is
// no cluster manager, and many sidecars put no load on the manager.
import { type JsonClient, type JsonReply, listOf, membersOf, textOf } from "./json-client.ts";

const HEALTH = "/_cluster/health?local=true&filter_path=status,discovered_*,active_primary_shards,unassigned_shards";
const INDICES = "/_cluster/health?local=true&level=indices&filter_path=indices.*.status";
const COLOURS = ["green", "yellow", "red"] as const;
/** The list of indices costs the node far more than the rest. While the counts of shards stand, it is used again. */
const INDICES_KEPT_MS = 30_000;

/** The cluster as one node sees it. What it did not tell is undefined. */
export interface ClusterView {
  /** Undefined with no manager too: the engine then calls everything red. */
  readonly colour?: (typeof COLOURS)[number] | undefined;
  readonly redIndices: readonly string[];
  readonly hasManager?: boolean | undefined;
  readonly manager?: string | undefined;
}

/** Asks one question at a time. A question that is forbidden costs only its own part of the view. */
export class ClusterViewReader {
  readonly #ask: JsonClient;
  #red: { readonly shards: string; readonly atMs: number; readonly indices: readonly string[] } | undefined;

  constructor(ask: JsonClient) {
    this.#ask = ask;
  }

  /** Rejects, and asks no more, as soon as the node gives no answer or says that it is overloaded. */
  async read(nowMs: number): Promise<ClusterView> {
    const health = membersOf(await this.#get(HEALTH));
    const discovered = health.discovered_cluster_manager ?? health.discovered_master;
    if (discovered === false) return { redIndices: [], hasManager: false };

    const path = health.discovered_cluster_manager === undefined ? "master" : "cluster_manager";
    const { id, node } = membersOf(listOf(await this.#get(`/_cat/${path}?local=true&format=json&h=id,node`))[0]);
    if (id === "-") return { redIndices: [], hasManager: false };

    const manager = textOf(node);
    const colour = COLOURS.find((one) => one === health.status);
    if (colour !== "red") this.#red = undefined;
    const shards = `${health.active_primary_shards} ${health.unassigned_shards}`;
    const redIndices = colour === "red" ? await this.#redIndices(shards, nowMs) : [];
    return { colour, redIndices, manager, hasManager: manager !== undefined || discovered === true || undefined };
  }

  async #redIndices(shards: string, nowMs: number): Promise<readonly string[]> {
    if (this.#red?.shards !== shards || nowMs - this.#red.atMs >= INDICES_KEPT_MS) {
      const all = Object.entries(membersOf(membersOf(await this.#get(INDICES)).indices));
      const indices = all.filter(([, index]) => membersOf(index).status === "red").map(([name]) => name);
      this.#red = { shards, atMs: nowMs, indices };
    }
    return this.#red.indices;
  }

  async #get(target: string): Promise<JsonReply["json"]> {
    const { status, json } = await this.#ask(target);
    if (status === 429 || status >= 500) throw new Error(`${target} answered ${status}`);
    return status === 200 ? json : undefined;
  }
}
