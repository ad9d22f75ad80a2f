// Real gateways in a fleet of their own, on a real broker.
import { randomUUID } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import kafkajs from "kafkajs";
import { expect, onTestFinished } from "vitest";
import { scratchFolder, spawnOutturn, startOutturn } from "../../support/command.ts";

export const SLOWLY = { timeout: 120_000, interval: 200 };

export function post(gateway, body, signal = "metrics") {
  const headers = { "content-type": "application/x-protobuf" };
  return fetch(`${gateway.urls.http}/v1/${signal}`, { method: "POST", headers, body });
}

/**
 * `broker` is one address, or several with commas between. `from` and `gateway` are settings for all of the fleet's
 * gateways, and the rest further sections.
 */
export function fleetOn(broker, { from = {}, gateway = {}, ...sections } = {}) {
  const topic = `otlp-${randomUUID().slice(0, 8)}`;
  const brokers = broker.split(",");
  const kafka = new kafkajs.Kafka({ brokers, logLevel: kafkajs.logLevel.NOTHING, retry: { retries: 10 } });
  const connected = async (client) => {
    await client.connect();
    onTestFinished(() => client.disconnect());
    return client;
  };

  function prepare({
    cwd = scratchFolder(),
    env = {},
    main = undefined,
    from: own = {},
    gateway: changed = {},
    ...more
  } = {}) {
    const settings = { http: 0, grpc: "off", data: "data", interval: "250ms", ...gateway, ...changed };
    const config = {
      sinks: {},
      ...sections,
      ...more,
      gateway: { ...settings, from: { partitions: 4, ...from, ...own } },
    };
    writeFileSync(join(cwd, "outturn.yaml"), JSON.stringify(config));
    return [["--config", "outturn.yaml", "--from", `kafka=${broker}/${topic}`], { cwd, env, main }];
  }

  return {
    kafka,
    topic,
    group: `outturn-${topic}`,
    exports: `outturn-${topic}-exports`,
    state: `outturn-${topic}-state`,
    admin: () => connected(kafka.admin()),
    producer: (options = {}) =>
      connected(kafka.producer({ createPartitioner: kafkajs.Partitioners.DefaultPartitioner, ...options })),

    /** Runs a command to its end. */
    async run(command, options = {}) {
      const [args, place] = prepare(options);
      const outturn = spawnOutturn([command, ...args], place);
      return { code: await outturn.exited, output: outturn.stdout + outturn.stderr };
    },

    async start(options = {}) {
      const [args, place] = prepare(options);
      const outturn = await startOutturn(["gateway", ...args], place);
      const ask = (path) => fetch(`${outturn.urls.http}${path}`);
      const get = async (path) => (await ask(path)).json();
      /** Values by one key, or the refusal. */
      const by = async (metric, key, more = "") => {
        const { rows, error } = await get(`/api/query?metric=${metric}&by=${key}${more}`);
        return error ?? Object.fromEntries(rows.map((row) => [row.key[key], row.value]));
      };
      return Object.assign(outturn, { ...place, ask, get, by });
    },
  };
}

/** Waits until the fleet is these gateways, and every partition is served. */
export async function whole(...gateways) {
  for (const gateway of gateways) {
    const sizes = async () => Object.values(await gateway.by("outturn.fleet.gateways", "node"));
    await expect.poll(sizes, SLOWLY).toEqual(gateways.map(() => gateways.length));
  }
}
