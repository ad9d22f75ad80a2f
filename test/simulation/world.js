import { createHash } from "node:crypto";
import { SimulatedBroker } from "./kafka/broker.js";
import { Network } from "./network.js";
import { Random } from "./random.js";
import { Scheduler } from "./scheduler.js";

/** All that lies outside the gateways, and the history of one run. */
export class World {
  scheduler = new Scheduler();
  machines = [];
  /** How often each thing has happened. */
  counts = {};
  /** The first invariant that was broken. */
  failure;
  #history = createHash("sha256");
  #onLine;

  /** `onLine` gets each line of the history. */
  constructor(seed, onLine = () => {}) {
    this.random = new Random(seed);
    this.broker = new SimulatedBroker(this);
    this.network = new Network(this);
    this.#onLine = onLine;
  }

  tally = (what, times = 1) => {
    this.counts[what] = (this.counts[what] ?? 0) + times;
  };

  record(text) {
    const line = `${(this.scheduler.now / 1000).toFixed(4)} ${text}`;
    this.#history.update(line);
    this.#onLine(line);
  }

  fail(reason) {
    this.record(`FAILED: ${reason}`);
    this.failure ??= `at ${(this.scheduler.now / 1000).toFixed(1)} s, ${reason}`;
  }

  digest() {
    return this.#history.copy().update(String(this.scheduler.events)).digest("hex").slice(0, 16);
  }
}
