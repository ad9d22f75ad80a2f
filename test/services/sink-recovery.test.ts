// The built command, on the real clock, with sinks whose receivers are away or shut it out.
import { writeFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { counter, exportOf, post } from "../gateway/support.ts";
import { freePort, startPrometheus } from "../servers/index.js";
import { scratchFolder, startOutturn } from "../support/command.ts";
import { fileWith } from "../support/hosted.ts";
import { startReceiver } from "../support/sinks.ts";

const PATIENTLY = { timeout: 60_000, interval: 100 };

async function startGateway(config, cwd = scratchFolder()) {
  const flags = ["--http", "0", "--grpc", "off", "--data", "data", "--interval", "250ms"];
  const gateway = await startOutturn(["gateway", ...flags, "--config", fileWith(JSON.stringify(config))], { cwd });
  const get = async (path) => (await fetch(gateway.urls.http + path)).json();
  return Object.assign(gateway, { get });
}

/** Passes on the requests that have the present token. */
function startFront(target, token) {
  return startReceiver(async ({ headers, body }) => {
    if (headers.authorization !== `Bearer ${token()}`) return { status: 401, body: "The token has expired." };
    const own = { "content-type": headers["content-type"], "content-encoding": headers["content-encoding"] };
    const answer = await fetch(target, { method: "POST", headers: own, body }).catch(() => undefined);
    return answer ? { status: answer.status, body: Buffer.from(await answer.arrayBuffer()) } : { status: 502 };
  });
}

test("every error reaches Prometheus and a delta receiver through an expired token, a kill and an outage", async () => {
  const [prometheus, backEnd] = await Promise.all([startPrometheus(), startGateway({})]);
  onTestFinished(() => prometheus.close());
  let token = "first";
  const bearerTokenFile = fileWith(token);
  const toPrometheus = await startFront(prometheus.writeUrl, () => token);
  const toBackEnd = await startFront(`${backEnd.urls.http}/v1/metrics`, () => token);
  const sinks = {
    hosted: { type: "prometheus", url: toPrometheus.url, bearerTokenFile, interval: "2s" },
    deltas: { type: "otlp", url: toBackEnd.url, bearerTokenFile, temporality: "delta", interval: "1s" },
  };
  const folder = scratchFolder();
  let gateway = await startGateway({ sinks }, folder);
  async function count(totals) {
    const points = Object.entries(totals).map(([reason, total]) => [{ reason }, total]);
    expect((await post(gateway.urls.http, exportOf("prod", "n1", [counter("errors", points)]))).status).toBe(200);
  }
  const ofSinks = async (read) => (await gateway.get("/api/sinks")).sinks.map(read);
  const lastErrors = () => ofSinks(({ last_error }) => /answered (\d+)/.exec(last_error?.message)?.[1]);
  const samples = async () => {
    const lines = await prometheus.query("errors_total[10m]");
    return Object.fromEntries(lines.map(({ metric, values }) => [metric.reason, values]));
  };
  const steps = async () =>
    Object.entries(await samples())
      .map(
        ([reason, values]) => `${reason} ${values.map(([, value]) => value).filter((v, i, all) => v !== all[i - 1])}`,
      )
      .sort();
  const received = async () => (await backEnd.get("/api/query?metric=errors")).rows?.[0]?.value;

  await count({ old: 1 });
  await expect.poll(steps, PATIENTLY).toEqual(["old 0,1"]);
  await expect.poll(received, PATIENTLY).toBe(1);

  token = "second";
  await count({ old: 101, new: 100 });
  await expect.poll(lastErrors, PATIENTLY).toEqual(["401", "401"]);
  await gateway.stop("SIGKILL");
  await prometheus.stop();
  gateway = await startGateway({ sinks }, folder);
  await expect.poll(lastErrors, PATIENTLY).toEqual(["401", "401"]);
  writeFileSync(bearerTokenFile, token);
  await expect.poll(lastErrors, PATIENTLY).toContain("502");
  await count({ old: 101, new: 100, late: 7 });
  await prometheus.start();

  await expect.poll(steps, PATIENTLY).toEqual(["late 0,7", "new 0,100", "old 0,1,101"]);
  await expect.poll(received, PATIENTLY).toBe(208);
  expect(await ofSinks(({ dropped_records }) => dropped_records)).toEqual([0, 0]);
  // One sample in each interval, and a leading one where a rise follows a gap.
  const times = (await samples()).old.slice(1).map(([time]) => time);
  expect(times.length).toBeLessThanOrEqual(new Set(times.map((time) => Math.floor(time / 2))).size + 1);
}, 180_000);

test("a sink that has never delivered leaves GREEN before the next timed check, unless it has nothing to send", async () => {
  const closed = `http://127.0.0.1:${await freePort()}`;
  const [hanging, refusing, taking] = await Promise.all(
    [() => new Promise(() => {}), () => ({ status: 400 }), () => ({})].map((answer) => startReceiver(answer)),
  );
  const gateway = await startGateway({
    health: { triggerIntervalSeconds: 3600, requestTimeOutSeconds: 3 },
    sinks: {
      down: { type: "prometheus", url: closed },
      refusing: { type: "otlp", url: refusing.url, temporality: "delta" },
      hanging: { type: "otlp", url: hanging.url, timeout: "10m" },
      idle: { type: "otlp", url: closed, filter: { include: [{ metric: "absent" }] } },
      taking: { type: "otlp", url: taking.url },
    },
  });
  const statusOf = async (name) => (await gateway.get("/api/sinks")).sinks.find((sink) => sink.name === name);
  const colours = async () => {
    const { healthStatus } = await gateway.get("/api/health?cluster=outturn-gateway");
    return Object.fromEntries(healthStatus.map(({ pluginId, indicator }) => [pluginId, indicator]));
  };
  await expect.poll(colours, PATIENTLY).toMatchObject({ "sink:down": "YELLOW", "sink:hanging": "GREEN" });
  await post(gateway.urls.http, exportOf("prod", "n1", [counter("errors", [[{}, 1]])]));
  const yellow = { "sink:down": "YELLOW", "sink:refusing": "YELLOW", "sink:hanging": "YELLOW" };
  await expect.poll(colours, PATIENTLY).toMatchObject({ ...yellow, "sink:idle": "GREEN" });

  // Those changes of colour are records, which an OTLP sink leaves out. Their batches are no delivery.
  const { sent } = await statusOf("taking");
  await expect.poll(async () => (await statusOf("taking")).sent.batches, PATIENTLY).toBeGreaterThan(sent.batches + 3);
  expect(await statusOf("refusing")).toMatchObject({ state: "dropping", last_success: null });
}, 120_000);
