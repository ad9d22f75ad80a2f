// Puts the built command in front of a node, and reads its failures back from the API, Prometheus and Kafka.
import { randomUUID } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, inject } from "vitest";
import { promqlClient } from "../../servers/index.js";
import { scratchFolder, startOutturn } from "../../support/command.ts";
import { consume } from "../../support/kafka.ts";
import { add, send } from "../engine/watch.ts";
import { MARKER, stageOn } from "./faults.ts";

const LABELS = ["client", "level", "cause", "subject", "index", "at_node"];
const PATIENCE = { timeout: 60_000, interval: 250 };
const CREDENTIALS = `${MARKER}:${MARKER}`;
const AUTHORIZATION = `Basic ${btoa(CREDENTIALS)}`;

const keyOf = (labels) => LABELS.flatMap((name) => (labels[name] ? `${name}=${labels[name]}` : [])).join(" ");
const tally = (pairs) => pairs.reduce((sum, [labels, count]) => add(sum, keyOf(labels), Number(count)), {});

const failedItemsOf = (reply) => reply.json().items.filter((item) => Object.values(item)[0].error).length;

/** `sidecar` holds further settings. The node is named by asking it, unless they name it. */
export async function watchCauses(upstream, sidecar = {}) {
  const { kafka, prometheus } = inject("servers");
  const name = `causes-${randomUUID().slice(0, 8)}x`;
  const config = join(scratchFolder(), "outturn.yaml");
  writeFileSync(config, JSON.stringify({ sidecar: { upstream, ...sidecar } }));
  const outturn = await startOutturn([
    ...["run", "--config", config, "--cluster", name, "--interval", "500ms"],
    ...["--listen", "0", "--admin", "0", "--http", "0", "--grpc", "off"],
    ...["--sink", "stdout", "--sink", `prometheus=${prometheus}/api/v1/write`, "--sink", `kafka=${kafka}/${name}`],
  ]);
  const { urls } = outturn;
  const expected = {};
  const get = async (url) => (await fetch(url)).text();

  const watched = {
    outturn,
    name,
    /** Sends a request through the sidecar, as the client of that name. */
    send: (client, line, body, headers) =>
      send(urls.listen, line, body, { "user-agent": `${client}/1.0`, authorization: AUTHORIZATION, ...headers }),

    /** Notes a failure that must be counted. */
    expect(client, shows, count = 1) {
      add(expected, keyOf({ client, level: "item", ...shows }), count);
    },

    /** Stages a fault on a node, makes its request fail through the sidecar, and undoes the fault. */
    async play(fault, node) {
      const stage = stageOn(node.url, `${name}-${fault.name}`);
      try {
        const request = await fault.stage(stage);
        const once = async () => {
          const reply = await watched.send(fault.name, ...request);
          return fault.repeats ? failedItemsOf(reply) : 1;
        };
        let count = 0;
        for (let tries = 0; count === 0 && tries < 200; tries++) count = await once();
        const at_node = fault.shows.at_node === true ? node.name : fault.shows.at_node;
        watched.expect(fault.name, { index: stage.index, ...fault.shows, at_node }, count);
      } finally {
        await stage.undo();
      }
    },

    /** Every place has exactly the failures that were noted, and none has a user's data. */
    async check() {
      const query = `${urls.http}/api/query?metric=outturn.failures&by=${LABELS}`;
      const fromApi = async () => tally(JSON.parse(await get(query)).rows.map(({ key, value }) => [key, value]));
      await expect.poll(fromApi, PATIENCE).toEqual(expected);

      const series = (selector) => promqlClient(prometheus).query(selector);
      const fromPrometheus = async () =>
        tally((await series(`outturn_failures_total{job="${name}"}`)).map(({ metric, value }) => [metric, value[1]]));
      await expect.poll(fromPrometheus, PATIENCE).toEqual(expected);

      const messages = await consume(kafka, name);
      const fromKafka = () => {
        const records = new Map(messages.map(({ value }) => JSON.parse(value)).map((record) => [record.id, record]));
        const failures = [...records.values()].filter(({ metric }) => metric === "outturn.failures");
        return tally(failures.map(({ attributes, increase }) => [attributes, increase]));
      };
      await expect.poll(fromKafka, PATIENCE).toEqual(expected);

      const answers = ["/metrics", "/api/nodes", "/api/sinks", "/api/incidents?state=all", "/_nodes/usage"];
      const places = {
        sidecar: await get(`${urls.admin}/metrics`),
        gateway: (await Promise.all(answers.map((path) => get(urls.http + path)))).join("\n"),
        prometheus: JSON.stringify(await series(`{job="${name}"}`)),
        kafka: messages.map(({ key, value }) => `${key} ${value}`).join("\n"),
        stdout: outturn.stdout,
        ...(!sidecar.logSamples && { log: outturn.stderr }),
      };
      for (const [place, text] of Object.entries(places)) {
        expect(text, place).not.toBe("");
        for (const secret of [MARKER, btoa(CREDENTIALS)]) expect(text, place).not.toContain(secret);
      }
    },
  };
  return watched;
}
