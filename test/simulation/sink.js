import { METRIC } from "./sender.js";

const TIMEOUT_MS = 3000;

/** A receiver that fails at times, and checks all that reaches it. */
export class CheckingSink {
  down = false;
  /** By node. */
  totals = {};
  #world;
  #sentBy;
  #everySeries;
  #batches = new Map();
  #series = new Map();

  /** `sentBy` gives all that a node has sent so far. */
  constructor(world, { sentBy, everySeries }) {
    this.#world = world;
    this.#sentBy = sentBy;
    this.#everySeries = everySeries;
  }

  /** The sink that one gateway's process is given. */
  openIn(process) {
    const { network } = this.#world;
    const send = (batch) => network.call(process, () => this.#receive(batch), { name: "sink" });
    const sink = { everySeries: this.#everySeries, send };
    return { name: "checking", type: "module", sink, timeout: TIMEOUT_MS, filter: async (batch) => batch };
  }

  #receive({ id, partition, records: all }) {
    if (this.down) throw new Error("The sink is down.");
    const world = this.#world;
    const records = all.filter(({ metric }) => metric === METRIC);
    const content = JSON.stringify(records);
    const earlier = this.#batches.get(id);
    if (earlier !== undefined && earlier !== content) world.fail(`the batch ${id} came again with other records`);
    if (earlier !== undefined) return;
    this.#batches.set(id, content);
    if (records.length > 0)
      world.record(`sink: ${id} ${records.map(({ node, total }) => `${node}=${total}`).join(" ")}`);
    const writer = `${id.split(":")[0]} of partition ${partition}`;
    for (const record of records) this.#check(record, writer);
  }

  #check({ node, attributes, increase, total }, writer) {
    const name = `${node}/${attributes.series}`;
    const last = this.#series.get(name) ?? { total: 0, writer };
    const fail = (reason) => this.#world.fail(`at the sink, ${name} ${reason}`);
    if (writer !== last.writer) fail(`has two writers, the stores ${last.writer} and ${writer}`);
    if (total < last.total) fail(`fell from ${last.total} to ${total}`);
    if (total !== last.total + increase) fail(`went from ${last.total} to ${total} by an increase of ${increase}`);
    this.#series.set(name, { total, writer });
    this.totals[node] = (this.totals[node] ?? 0) + increase;
    if (this.totals[node] > this.#sentBy(node))
      fail(`brings its node to ${this.totals[node]} of ${this.#sentBy(node)} sent`);
  }
}
