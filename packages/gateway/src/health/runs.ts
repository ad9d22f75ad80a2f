import type { HealthEntry } from "@outturn/model";
import type { HealthReport } from "./decode-logs.ts";
import { nodeKey } from "./health-state.ts";

/** Several gateways of a fleet may each have a run open, and a node may answer one that has ended. */
const MOST_RUNS = 16;

export interface ManualRunReply {
  readonly size: number;
  readonly entries: Map<string, HealthEntry>;
}

/** The answers to the latest manual runs, by node. They are in memory alone: a run lasts seconds. */
export class ManualRuns {
  readonly #runs = new Map<string, Map<string, ManualRunReply>>();

  note({ entry, run }: HealthReport): void {
    if (!run) return;
    const replies = this.#runs.get(run.id) ?? new Map<string, ManualRunReply>();
    this.#runs.set(run.id, replies);
    for (const id of this.#runs.keys()) if (this.#runs.size > MOST_RUNS) this.#runs.delete(id);
    const key = nodeKey(entry.cluster, entry.nodeId);
    const reply = replies.get(key) ?? { size: run.size, entries: new Map() };
    replies.set(key, reply);
    reply.entries.set(entry.pluginId, entry);
  }

  replyOf(run: string, node: string): ManualRunReply | undefined {
    return this.#runs.get(run)?.get(node);
  }

  isComplete(run: string, node: string): boolean {
    const reply = this.replyOf(run, node);
    return reply !== undefined && reply.entries.size >= reply.size;
  }

  end(run: string): void {
    this.#runs.delete(run);
  }
}
