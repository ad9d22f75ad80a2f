import type { HealthEntry } from "@outturn/model";
import type { Report } from "./decode-logs.ts";
import { nodeKey } from "./health-state.ts";

/** Several gateways of a fleet may each have a run open, and a node may answer one that has ended. */
const MOST_RUNS = 16;

export interface Answer {
  readonly size: number;
  readonly entries: Map<string, HealthEntry>;
}

/** The answers to the latest manual runs, by node. They are in memory alone: a run lasts seconds. */
export class Runs {
  readonly #runs = new Map<string, Map<string, Answer>>();

  note({ entry, run }: Report): void {
    if (!run) return;
    const answers = this.#runs.get(run.id) ?? new Map<string, Answer>();
    this.#runs.set(run.id, answers);
    for (const id of this.#runs.keys()) if (this.#runs.size > MOST_RUNS) this.#runs.delete(id);
    const key = nodeKey(entry.cluster, entry.nodeId);
    const answer = answers.get(key) ?? { size: run.size, entries: new Map() };
    answers.set(key, answer);
    answer.entries.set(entry.pluginId, entry);
  }

  answer(run: string, node: string): Answer | undefined {
    return this.#runs.get(run)?.get(node);
  }

  isComplete(run: string, node: string): boolean {
    const answer = this.answer(run, node);
    return answer !== undefined && answer.entries.size >= answer.size;
  }

  end(run: string): void {
    this.#runs.delete(run);
  }
}
