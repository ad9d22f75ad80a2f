import { totalsIn } from "./machine.js";
import { Process } from "./scheduler.js";
import { METRIC } from "./sender.js";

/** A gateway cannot know that a fetch was lost before its wait is over, which is longer after a silence. */
const unnoticedLagMs = (quietMs) => Math.min(20_000, Math.max(5000, quietMs)) + 1500;

/** Keeps asking the gateways for the totals, and checks each complete answer against the senders' own books. */
export class Observer {
  /** The highest total that any answer has given, by node. */
  highest = {};
  /** The totals of each machine's last complete answer. */
  latest = new Map();
  #world;
  #senders;
  #process;

  constructor(world, senders) {
    this.#world = world;
    this.#senders = senders;
    this.#process = new Process(world.scheduler);
    this.#look();
  }

  #look() {
    const { random, machines, scheduler } = this.#world;
    scheduler.after(random.between(0, 1000), () => this.#look());
    this.#checkOwners();
    const machine = random.pick(machines);
    // A single gateway shows an export as soon as it has acknowledged it. A fleet does so only after a checkpoint.
    const { isAlone } = machine;
    const floors = this.#senders.map(({ node, acknowledged }) =>
      Math.max(this.highest[node] ?? 0, isAlone ? acknowledged : 0),
    );
    const askedAt = scheduler.now;
    machine
      .call(this.#process, "query", (gateway) => totalsIn(gateway, METRIC))
      .then(
        ({ totals, headers }) => {
          this.#check(machine, totals, floors);
          if (!isAlone) this.#checkLag(machine, totals, askedAt, 1000 * headers["outturn-lag-seconds"]);
        },
        () => this.#world.tally("refused queries"),
      );
  }

  /** `floors` were known before the question was sent. */
  #check(machine, totals, floors) {
    const world = this.#world;
    world.tally("checked answers");
    world.record(`${machine.name} answers ${JSON.stringify(totals)}`);
    this.latest.set(machine, totals);
    for (const [i, { node, sent }] of this.#senders.entries()) {
      const total = totals[node] ?? 0;
      if (total > sent) world.fail(`${machine.name} gives ${total} for ${node}, which has sent ${sent}`);
      if (total < floors[i]) world.fail(`${machine.name} gives ${total} for ${node}, which fell from ${floors[i]}`);
      this.highest[node] = Math.max(this.highest[node] ?? 0, total);
    }
  }

  #checkLag({ name }, totals, askedAt, lagMs) {
    // The age of a backlog is told from its timestamps, which a wrong clock falsifies.
    if (this.#world.counts["clock steps"]) return;
    for (const sender of this.#senders) {
      const lacking = sender.firstLacking(totals[sender.node] ?? 0);
      if (!lacking) continue;
      const waitedMs = askedAt - lacking.at;
      if (waitedMs <= lagMs + unnoticedLagMs(lacking.quietMs)) continue;
      this.#world.fail(`${name} admits a lag of ${lagMs} ms, and lacks an export from ${Math.round(waitedMs)} ms ago`);
    }
  }

  /** What `/metrics` would show at this instant: no partition may be on two gateways. */
  #checkOwners() {
    const owners = new Map();
    for (const { name, gateway, process } of this.#world.machines) {
      if (!gateway?.gaps || !process.running) continue;
      for (const { partition } of gateway.backend.snapshots()) {
        if (partition === undefined) continue;
        if (owners.has(partition))
          this.#world.fail(`${owners.get(partition)} and ${name} both serve partition ${partition}`);
        owners.set(partition, name);
      }
    }
  }
}
