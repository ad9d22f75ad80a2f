import { readdirSync } from "node:fs";
import { join } from "node:path";
import { messageOf } from "@outturn/model";
import type { Progress } from "../poll-loop.ts";
import { Forwarder, type ForwarderOptions } from "../ingest/input-task.ts";
import { discardCache } from "../../store/changelog-store.ts";
import { Tenure, type TenureOptions } from "./partition-task.ts";

/** The partitions that this gateway has been given: its own to serve, and those of the input topic to pass on. */
export class Holdings {
  readonly tenures = new Map<number, Tenure>();
  readonly forwarders = new Map<number, Forwarder>();
  readonly #options: TenureOptions & ForwarderOptions;
  /** By partition, what must end before its cache is free. */
  readonly #leaving = new Map<number, Promise<unknown>>();

  constructor(options: TenureOptions & ForwarderOptions) {
    this.#options = options;
  }

  /** The partitions of which there is a cache on disk. */
  cached(): number[] {
    try {
      return readdirSync(this.#options.caches)
        .filter((name) => /^\d+$/.test(name))
        .map(Number);
    } catch {
      // There is none yet. Any other fault shows when a partition is opened.
      return [];
    }
  }

  progress(): Progress[] {
    return [...this.tenures.values(), ...this.forwarders.values()].map(({ progress }) => progress);
  }

  /** Takes up what is new, and lets go of the rest together with its caches. */
  keep(owned: readonly number[], inputs: readonly number[]): void {
    this.#lose(owned, inputs);
    for (const number of this.cached().filter((one) => !owned.includes(one))) {
      this.#then(number, () => discardCache(join(this.#options.caches, String(number))));
    }
    for (const number of owned.filter((one) => !this.tenures.has(one))) {
      this.tenures.set(number, new Tenure(number, this.#options, this.#leaving.get(number) ?? Promise.resolve()));
    }
    for (const number of inputs.filter((one) => !this.forwarders.has(one))) {
      this.forwarders.set(number, new Forwarder(number, this.#options));
    }
  }

  /** Keeps the caches, in case the partitions come back. */
  async loseAll(): Promise<void> {
    this.#lose([], []);
    await Promise.all(this.#leaving.values());
  }

  async handOver(): Promise<void> {
    await Promise.all(Array.from(this.forwarders.values(), (forwarder) => forwarder.stop()));
    await Promise.all(Array.from(this.tenures.values(), (tenure) => tenure.handOver()));
  }

  #lose(owned: readonly number[], inputs: readonly number[]): void {
    for (const [number, tenure] of this.tenures) {
      if (owned.includes(number)) continue;
      this.tenures.delete(number);
      const lost = tenure.lose();
      this.#then(number, () => lost);
    }
    for (const [number, forwarder] of this.forwarders) {
      if (inputs.includes(number)) continue;
      this.forwarders.delete(number);
      void forwarder.stop();
    }
  }

  #then(partition: number, work: () => Promise<void>): void {
    const done = (this.#leaving.get(partition) ?? Promise.resolve()).then(work).catch((error: unknown) => {
      this.#options.log.warn({ partition, cause: messageOf(error) }, "a cache could not be removed");
    });
    this.#leaving.set(partition, done);
  }
}
