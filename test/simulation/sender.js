import { pause, withTimeout } from "@outturn/runtime";
import { cumulative, delta, exportOf, point } from "../support/exports.ts";
import { Process } from "./scheduler.js";

export const METRIC = "work";
const TIMEOUT_MS = 10_000;
const SERIES = 3;

/** A node that counts, and keeps its own books. It retries each export until it is taken, and repeats some long after. */
export class Sender {
  /** All that it has put into exports, and the part of that which was acknowledged. */
  sent = 0;
  acknowledged = 0;
  counting = true;
  /** When a gateway acknowledged each total. */
  #receipts = [];
  #world;
  #process;
  #options;
  #values = Array(SERIES).fill(0);
  #start = 0;
  #time = 0;

  /** With a `topic`, it writes to that input topic and not to the gateways. */
  constructor(world, node, { isDelta, topic }) {
    this.node = node;
    this.#world = world;
    this.#process = new Process(world.scheduler);
    this.#options = { isDelta, topic };
    void this.#run();
  }

  /** When a gateway acknowledged the first export that a total lacks, and the longest silence there was before it. */
  firstLacking(total) {
    const i = this.#receipts.findIndex(({ sent }) => sent > total);
    const at = this.#receipts[i]?.at;
    return at && { at, quietMs: at - (this.#receipts[i - 2]?.at ?? 0) };
  }

  async #run() {
    const { random, scheduler } = this.#world;
    const { clock } = this.#process;
    for (;;) {
      await pause(clock, random.between(100, 3000));
      if (!this.counting) return;
      const body = this.#nextExport();
      while (!(await this.#send(body))) await pause(clock, random.between(100, 1500));
      this.acknowledged = this.sent;
      if (!this.#options.topic) this.#receipts.push({ sent: this.sent, at: scheduler.now });
      if (random.chance(0.05)) clock.after(random.between(0, 20_000), () => this.#send(body));
    }
  }

  #nextExport() {
    const { random, scheduler } = this.#world;
    const { isDelta } = this.#options;
    // A delta begins where the last one ended. So does a cumulative sender that has restarted.
    if (isDelta || random.chance(0.03)) {
      this.#values.fill(0);
      this.#start = this.#time;
    }
    this.#time = Math.round(scheduler.now) / 1000;
    const points = this.#values.map((_, series) => {
      const increase = random.integer(1, 9);
      this.sent += increase;
      this.#values[series] += increase;
      return point(this.#start, this.#time, this.#values[series], { series });
    });
    return Buffer.from(exportOf(this.node, (isDelta ? delta : cumulative)(METRIC, ...points)));
  }

  /** Says whether the export was taken. */
  async #send(body) {
    const { random, machines, network, broker } = this.#world;
    const { topic } = this.#options;
    const process = this.#process;
    const toTopic = () => {
      const batches = new Map([
        [random.integer(0, broker.describeTopic(topic).partitions - 1), [{ key: null, value: body }]],
      ]);
      return network.brokersFor(process).connect().produce({ topic, batches });
    };
    const toGateway = async () => {
      const receipt = await random.pick(machines).call(process, "export", ({ backend }) => backend.ingest(body));
      if (receipt.rejectedPoints > 0) this.#world.fail(`points of ${this.node} were rejected: ${receipt.message}`);
    };
    return withTimeout(process.clock, TIMEOUT_MS, topic ? toTopic : toGateway).then(
      () => true,
      () => false,
    );
  }
}
