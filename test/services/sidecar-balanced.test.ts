// The official client, through HAProxy and two sidecars to two secured nodes, while everything around it changes.
import { once } from "node:events";
import { renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "node:tls";
import { Client } from "@opensearch-project/opensearch";
import { expect, onTestFailed, onTestFinished, test } from "vitest";
import { freePort, makeCertificates, startHaproxy, startSecureOpenSearch } from "../servers/index.js";
import { scratchFolder, startOutturn } from "../support/command.ts";

const WRITER = { username: "writer", password: "writer's" };
const PROBE = { username: "probe", password: "first" };
const BULK = [{ index: { _id: "1" } }, { size: 1 }, { index: { _id: "2" } }, { size: "not a number" }];
const TURNS_ON_A_CONNECTION = 25;
const NOTICED_WITHIN_MS = 2000;

const until = (read) => expect.poll(read, { timeout: 120_000, interval: 100 });

function replace(path, text) {
  writeFileSync(`${path}.new`, text);
  renameSync(`${path}.new`, path);
}

async function closedAtEnd(starting) {
  const server = await starting;
  onTestFinished(() => server.close());
  return server;
}

/** Four writers that never retry. Now and then one takes a new connection, so that the balancer has a choice to make. */
function steadyLoad(newClient) {
  const tally = { requests: 0, items: {}, errors: [] };
  let running = true;
  async function write() {
    while (running) {
      const client = newClient();
      await writeWith(client);
      await client.close();
    }
  }
  async function writeWith(client) {
    for (let turn = 0; running && turn < TURNS_ON_A_CONNECTION; turn++, await sleep(25)) {
      const beganAt = performance.now();
      try {
        const { body } = await client.bulk({ index: "orders", body: BULK });
        tally.requests++;
        for (const { index } of body.items) tally.items[index.status] = (tally.items[index.status] ?? 0) + 1;
      } catch (error) {
        tally.errors.push({ beganAt, endedAt: performance.now(), status: error.statusCode, message: error.message });
      }
    }
  }
  const writers = Promise.all(Array.from({ length: 4 }, write));
  function stop() {
    running = false;
    return writers;
  }
  onTestFinished(stop);
  const goesOn = () => until(() => tally.requests).toBeGreaterThan(tally.requests + 4 * TURNS_ON_A_CONNECTION);
  return { tally, stop, goesOn };
}

test("the client meets no error of the sidecars' making, and the totals are its own", {
  timeout: 600_000,
}, async () => {
  const cwd = scratchFolder();
  const [first, second] = await Promise.all(["first", "second"].map((name) => makeCertificates(join(cwd, name))));
  const nodes = await Promise.all(
    ["n1", "n2"].map((nodeName) =>
      closedAtEnd(
        startSecureOpenSearch({ clusterName: "prod", nodeName, certificates: first, users: [WRITER, PROBE] }),
      ),
    ),
  );
  const clientOf = (node) =>
    new Client({
      node,
      auth: WRITER,
      ssl: { ca: [first.ca.cert, second.ca.cert] },
      maxRetries: 0,
      requestTimeout: 120_000,
    });
  const mappings = { properties: { size: { type: "long" } } };
  const settings = { "translog.durability": "async" };
  await Promise.all(
    nodes.map(({ url }) => clientOf(url).indices.create({ index: "orders", body: { mappings, settings } })),
  );

  const gatewayPort = await freePort();
  const api = async (path) => (await fetch(`http://127.0.0.1:${gatewayPort}/api/${path}`)).json();
  const startGateway = () => startOutturn(["gateway", "--http", `${gatewayPort}`, "--grpc", "off"], { cwd });
  const files = { cert: join(cwd, "cert.pem"), key: join(cwd, "key.pem"), password: join(cwd, "password") };
  replace(files.cert, first.server.cert);
  replace(files.key, first.server.key);
  replace(files.password, PROBE.password);
  writeFileSync(join(cwd, "authorities.pem"), first.ca.cert + second.ca.cert);
  for (const [i, node] of nodes.entries()) {
    const sidecar = {
      upstream: node.url,
      upstreamTls: { ca: "authorities.pem" },
      listen: await freePort(),
      admin: await freePort(),
      tls: { cert: files.cert, key: files.key },
      probe: { username: PROBE.username, passwordFile: files.password, timeout: "30s" },
      connectTimeout: "2m",
      namesTimeout: "1m",
      gateway: [`http://127.0.0.1:${gatewayPort}`],
      interval: "250ms",
      proxyProtocol: ["127.0.0.1"],
      forwardedFor: true,
      workers: i + 1,
    };
    writeFileSync(
      join(cwd, `${i}.yaml`),
      JSON.stringify({ sidecar, health: { initialDelaySeconds: 0, triggerIntervalSeconds: 3 } }),
    );
  }
  const startSidecar = (i) =>
    startOutturn(["sidecar", "--config", `${i}.yaml`, "--follow-upstream", "--state", `state-${i}`], { cwd });
  const [gateway, ...sidecars] = await Promise.all([startGateway(), startSidecar(0), startSidecar(1)]);
  const haproxy = await closedAtEnd(
    startHaproxy({
      backends: sidecars.map(({ urls }) => urls.listen),
      mode: "tcp",
      lines: ["retries 3", "option redispatch 1"],
      serverOptions: "check inter 500ms fall 1 rise 1 send-proxy-v2",
    }),
  );
  const inRotation = async () => (await haproxy.stats()).map(({ status }) => status === "UP");
  const engines = async () => {
    const { healthStatus } = await api("health?plugin=opensearch");
    return Object.fromEntries(healthStatus.map((entry) => [entry.nodeId, entry]));
  };
  const load = steadyLoad(() => clientOf(haproxy.url.replace("http", "https")));
  onTestFailed(() => console.error(load.tally, ...sidecars.map(({ stderr }) => stderr)));
  await load.goesOn();

  // The certificates of the sidecars and the nodes are rotated, and so is the probe's password.
  const refused = async () =>
    Object.values(await engines()).map(({ responseDescription }) => /probe/.test(responseDescription));
  replace(files.key, second.server.key);
  replace(files.cert, second.server.cert);
  await Promise.all(nodes.map((node) => node.setCertificate(second.server)));
  await Promise.all(nodes.map((node) => node.setUsers([WRITER, { ...PROBE, password: "second" }])));
  await until(refused).toEqual([true, true]);
  replace(files.password, "second");
  await until(refused).toEqual([false, false]);
  for (const { urls } of sidecars) {
    await until(async () => {
      const socket = connect({ host: "127.0.0.1", port: Number(new URL(urls.listen).port), ca: second.ca.cert });
      await once(socket, "secureConnect");
      return socket.end().authorized;
    }).toBe(true);
  }

  // The gateway goes away, and each sidecar is restarted.
  await gateway.stop();
  for (const i of [0, 1]) {
    await load.goesOn();
    const exited = sidecars[i].stop();
    sidecars[i] = await startSidecar(i);
    expect(await exited).toBe(0);
    await until(inRotation).toEqual([true, true]);
  }
  await load.goesOn();

  // A node dies.
  const killedAt = performance.now();
  await nodes[0].stop("SIGKILL");
  const deadAt = performance.now();
  await until(inRotation).toEqual([false, true]);
  expect((await fetch(`${sidecars[0].urls.admin}/readyz`)).status).toBe(503);
  await startGateway();
  await until(async () => (await engines()).n1?.indicator).toBe("RED");
  await until(() => performance.now() - deadAt).toBeGreaterThan(NOTICED_WITHIN_MS);
  await load.goesOn();
  await load.stop();

  const { requests, items, errors } = load.tally;
  expect(errors.filter(({ beganAt, endedAt }) => endedAt < killedAt || beganAt > deadAt + NOTICED_WITHIN_MS)).toEqual(
    [],
  );
  const byStatus = async (metric) => {
    const { rows } = await api(`query?metric=${metric}&by=status&where=action:bulk_action`);
    return Object.fromEntries(rows.map((row) => [row.key.status, row.value]));
  };
  await until(async () => (await byStatus("outturn.requests"))[200]).toBe(requests);
  await until(() => byStatus("outturn.items")).toMatchObject(items);
  // A reply that the node's death cut short is a 502 to the sidecar, and a broken connection to the client.
  const { 200: _, 502: failed = 0, ...others } = await byStatus("outturn.requests");
  expect(others).toEqual({});
  expect(failed).toBeGreaterThanOrEqual(errors.filter(({ status }) => status === 502).length);
  expect(failed).toBeLessThanOrEqual(errors.length);
});
