// Under `outturn run` the gateway has a process of its own. A sink module tells its id, and holds its thread when asked.
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { getPriority } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { serve } from "../sidecar/wire.ts";
import { scratchFolder, spawnOutturn, startOutturn } from "../support/command.ts";

const SINK = `
import { writeFileSync } from "node:fs";
export default () => {
  writeFileSync("pid", String(process.pid));
  process.on("SIGHUP", () => console.error("the sink saw SIGHUP"));
  process.on("SIGUSR2", () => {
    writeFileSync("stuck", "");
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
  });
  return { send: async () => {} };
};`;
const RUN = ["run", "--config", "outturn.yaml"];

async function folderWith(gateway = {}) {
  const cwd = scratchFolder();
  const upstream = await serve(createServer((_, reply) => reply.end("{}")));
  const configure = (access = {}) => {
    const sidecar = { upstream, listen: 0, admin: 0, cluster: "c", node: "n", interval: "100ms" };
    const sinks = { out: { type: "stdout" }, own: { type: "module", module: "./sink.mjs" } };
    const config = { sidecar, gateway: { http: 0, grpc: "off", ...gateway }, sinks, access };
    writeFileSync(join(cwd, "outturn.yaml"), JSON.stringify(config));
  };
  configure();
  writeFileSync(join(cwd, "sink.mjs"), SINK);
  return { cwd, configure, gatewayPid: () => Number(readFileSync(join(cwd, "pid"), "utf8")) };
}

async function relays({ urls }) {
  expect(await (await fetch(`${urls.listen}/_cat/health`)).text()).toBe("{}");
}

async function counted({ urls }, token) {
  const headers = token ? { authorization: `Bearer ${token}` } : {};
  const reply = await fetch(`${urls.http}/_nodes/stats/rest_actions`, { headers }).catch(() => undefined);
  return (await reply?.json())?.totals?.rest_actions?.all?.[200];
}

const lastTotal = (outturn) => outturn.records().findLast(({ metric }) => metric === "outturn.requests")?.total;
const logs = (outturn, words) => expect.poll(() => outturn.stderr).toContain(words);

test("traffic flows while the gateway is dead and cannot start, and its counts arrive afterwards", async () => {
  const { cwd, configure, gatewayPid } = await folderWith();
  const outturn = await startOutturn(RUN, { cwd });
  await relays(outturn);
  await expect.poll(() => counted(outturn)).toBe(1);
  expect(getPriority(gatewayPid())).toBe(Math.min(19, getPriority(outturn.child.pid) + 5));

  writeFileSync(join(cwd, "sink.mjs"), 'throw new Error("broken for now");');
  process.kill(gatewayPid(), "SIGKILL");
  await logs(outturn, '"exit":"SIGKILL"');
  await relays(outturn);
  await logs(outturn, "broken for now");
  await relays(outturn);
  configure({ readToken: "look" });
  outturn.child.kill("SIGHUP");
  await logs(outturn, '"applied":["access.readToken"]');

  writeFileSync(join(cwd, "sink.mjs"), SINK);
  await expect.poll(() => counted(outturn, "look")).toBe(3);
  expect((await fetch(`${outturn.urls.http}/api/nodes`)).status).toBe(401);
  expect([await outturn.stop(), lastTotal(outturn)]).toEqual([0, 3]);
});

test("a gateway that is down at shutdown is started for the last export", async () => {
  const { cwd, gatewayPid } = await folderWith();
  const outturn = await startOutturn(RUN, { cwd });
  process.kill(gatewayPid(), "SIGKILL");
  await logs(outturn, "the gateway ended");
  await relays(outturn);
  expect([await outturn.stop(), lastTotal(outturn)]).toEqual([0, 1]);
});

test("a stuck gateway stalls no traffic, and does not outlive a killed command", async () => {
  const { cwd, gatewayPid } = await folderWith();
  const outturn = await startOutturn(RUN, { cwd });
  const stuck = gatewayPid();
  let ended = false;
  onTestFinished(() => void (ended || process.kill(stuck, "SIGKILL")));
  process.kill(stuck, "SIGUSR2");
  await expect.poll(() => existsSync(join(cwd, "stuck"))).toBe(true);
  await relays(outturn);
  // This waits for the standard output to close, which the gateway holds too.
  await outturn.stop("SIGKILL");
  ended = true;

  const next = await startOutturn([...RUN, "--http", new URL(outturn.urls.http).port], { cwd });
  next.child.kill("SIGHUP");
  await logs(next, "the sink saw SIGHUP");
  await relays(next);
  // A terminal's SIGINT reaches the gateway too. SIGTERM to it alone stops the command in good order.
  process.kill(gatewayPid(), "SIGINT");
  process.kill(gatewayPid(), "SIGTERM");
  expect([await next.exited, lastTotal(next)]).toEqual([0, 1]);
});

test("a gateway that cannot start ends the command with its own error and exit code", async () => {
  const { port } = new URL(await serve(createServer()));
  const [taken, broken] = await Promise.all([folderWith({ http: port }), folderWith()]);
  writeFileSync(join(broken.cwd, "sink.mjs"), "export default 1;");
  const [first, second] = [taken, broken].map(({ cwd }) => spawnOutturn(RUN, { cwd }));
  expect([await first.exited, await second.exited]).toEqual([1, 2]);
  expect(first.stderr).toMatch(new RegExp(`${port}.*\\(OUTTURN_LISTEN_FAILED\\)\n$`, "s"));
  expect(second.stderr).toMatch(/sink\.mjs.*\(OUTTURN_CONFIG_INVALID\)\n$/s);
});
