// A machine that runs the real gateway, without its listeners, and starts it again whenever it has ended.
import { openFleetGateway } from "../../packages/gateway/src/fleet/fleet-gateway.ts";
import { healthSettings } from "../../packages/gateway/src/settings/index.ts";
import { openSingleGateway } from "../../packages/gateway/src/single-gateway.ts";
import { SimulatedDisk } from "./disk.js";
import { Process } from "./scheduler.js";

const HEALTH = healthSettings.parse({});
const overTheWire = (value) => JSON.parse(JSON.stringify(value));

export class Machine {
  clockErrorMs = 0;
  /** As `Network.outage`, for this machine alone. */
  outage;
  process;
  /** Set while it takes requests. */
  gateway;
  /** Each line that its gateways have logged, as `[message, fields]`. */
  logged = [];
  #world;
  #options;
  #bootedAt = 0;

  /** `settings` are the gateway's. With `settings.from` it is one of a fleet. */
  constructor(world, { settings, incidents = undefined, sinksFor = () => [], changelogBatchBytes = 800_000 }) {
    this.name = `gateway-${world.machines.push(this)}`;
    this.disk = new SimulatedDisk(world);
    this.#world = world;
    this.#options = { settings, incidents, sinksFor, changelogBatchBytes };
    this.#start();
  }

  get isAlone() {
    return !this.#options.settings.from;
  }

  /** Sends a request from another process. `handle` is given the gateway. */
  call(from, name, handle) {
    const arrive = () =>
      new Promise((resolve, reject) => {
        const { gateway, process } = this;
        if (!gateway) return reject(new Error("Connection refused"));
        process.deliver(0, () => (this.gateway === gateway ? resolve(handle(gateway)) : reject(new Error("Closed"))));
      });
    return this.#world.network.call(from, arrive, { name });
  }

  kill(downMs) {
    this.#end(downMs);
    this.disk.afterKill();
  }

  losePower(downMs) {
    this.#end(downMs);
    this.#bootedAt = this.#world.scheduler.now;
    this.#world.tally("writes lost with the power", this.disk.losePower());
  }

  stop(downMs) {
    const { gateway, process } = this;
    this.gateway = undefined;
    process.deliver(0, () => gateway.close().then(() => this.kill(downMs)));
  }

  #end(downMs) {
    this.process.kill();
    this.gateway = undefined;
    this.#world.scheduler.after(downMs, () => this.#start());
  }

  #start() {
    const process = new Process(this.#world.scheduler, this);
    this.process = process;
    this.#open(process).then(
      (gateway) => {
        this.gateway = gateway;
      },
      (error) => {
        if (!error.message.includes("No space left")) this.#world.fail(`${this.name} did not start: ${error.stack}`);
        this.kill(1000);
      },
    );
  }

  #log() {
    const write = (fields, message) => {
      this.logged.push([message, fields]);
      this.#world.record(`${this.name}: ${message} ${JSON.stringify(fields)}`);
    };
    return { debug() {}, info: write, warn: write, error: write };
  }

  async #open(process) {
    const { network, random, scheduler } = this.#world;
    const { settings, incidents, sinksFor, changelogBatchBytes } = this.#options;
    const { name } = this;
    const options = {
      settings,
      name,
      health: HEALTH,
      incidents,
      processors: [],
      sinks: sinksFor(process),
      log: this.#log(),
    };
    const environment = {
      brokers: network.brokersFor(process),
      clock: process.clock,
      uptime: () => ({ boot: String(this.#bootedAt), ms: scheduler.now - this.#bootedAt }),
      disk: this.disk.mount(process),
      changelogBatchBytes,
      random: random.next,
      randomBytes: random.bytes,
    };
    if (this.isAlone) return openSingleGateway(options, environment);
    const gateway = await openFleetGateway({ ...options, from: settings.from }, environment, this.#toPeers(process));
    await gateway.start(() => ({ url: name }));
    return gateway;
  }

  #toPeers(process) {
    return {
      retain() {},
      send: ({ url, secret }, request) =>
        this.#world.machines
          .find(({ name }) => name === url)
          .call(process, "peer", async (peer) => {
            if (peer.secret !== secret) throw new Error("Another gateway answers there.");
            return overTheWire(await peer.respond(overTheWire(request)));
          }),
    };
  }
}

/** What the API would answer: each node's total of a metric, and the headers. It rejects if a part is missing. */
export async function totalsIn({ backend, gaps }, metric) {
  const headers = {};
  const reply = { header: (name, value) => Object.assign(headers, { [name]: value }) };
  const select = () => backend.select({ metric, by: ["node"], where: [] });
  const rows = await (gaps ? gaps.judge(select, false, reply) : select());
  return { totals: Object.fromEntries(rows.map(({ key, value }) => [key.node, value])), headers };
}
