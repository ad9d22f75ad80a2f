// From a real engine's failure to a real Alertmanager, a webhook and the records.
import { randomUUID } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import Ajv from "ajv";
import { expect, inject, onTestFinished, test } from "vitest";
import { parse } from "yaml";
import { freePort, startAlertmanager } from "../servers/index.js";
import { runTool } from "../servers/tools.js";
import { scratchFolder, spawnOutturn, startOutturn } from "../support/command.ts";
import { read } from "../support/deployment.ts";
import { batchOf, noticeOf, noticesAt, startWatchedAlertmanager } from "../support/notices.ts";
import { openSink, startReceiver } from "../support/sinks.ts";
import { createTopic } from "../support/topic.ts";

const SLOWLY = { timeout: 120_000, interval: 100 };
const MINUTE = 60_000;
const { opensearch, kafka } = inject("servers");

function startSidecar(gateways) {
  const own = ["--listen=0", "--admin=0", "--cluster=prod", "--node=n1", ...gateways.map((url) => `--gateway=${url}`)];
  return startOutturn(["sidecar", `--upstream=${opensearch}`, ...own]);
}

test("one fault is told once as it opens and once as it closes, through an outage and two kills", async () => {
  const alertmanager = await startWatchedAlertmanager();
  await alertmanager.stop();
  const hook = await startReceiver(({ path }) => ({ status: 503, body: `No route for ${path}` }));
  const { topic, read: readTopic } = await createTopic([kafka]);
  const [cwd, http] = [scratchFolder(), await freePort()];
  // The sinks that are down are incidents too, of the gateway's own cluster.
  const filter = { include: [{ cluster: "prod" }] };
  const sinks = {
    alertmanager: { type: "alertmanager", url: alertmanager.url, filter },
    hook: { type: "webhook", url: `${hook.url}/hooks/a-secret`, filter },
    kafka: { type: "kafka", brokers: [kafka], topic, incidents: true, interval: "1s", filter },
    stdout: { type: "stdout" },
  };
  const runs = [];
  async function restart(closeAfter) {
    await runs.at(-1)?.stop("SIGKILL");
    const gateway = { http, grpc: "off", data: "data", interval: "200ms" };
    writeFileSync(join(cwd, "outturn.yaml"), JSON.stringify({ gateway, sinks, incidents: { closeAfter } }));
    runs.push(await startOutturn(["gateway", "--config=outturn.yaml"], { cwd }));
  }
  const gateway = `http://127.0.0.1:${http}`;
  const statuses = async () => (await (await fetch(`${gateway}/api/sinks`)).json()).sinks.slice(0, 2);
  await restart("1h");

  const sidecar = await startSidecar([gateway]);
  const index = `notify-${randomUUID().replace(/[\d-]/g, "x")}`;
  onTestFinished(() => fetch(`${opensearch}/${index}`, { method: "DELETE" }));
  for (const price of [1, 2, 3, "free"]) {
    const request = {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: JSON.stringify({ price }),
    };
    await (await fetch(`${sidecar.urls.listen}/${index}/_doc`, request)).text();
  }
  await expect.poll(statuses, SLOWLY).toMatchObject([{ state: "retrying" }, { state: "retrying" }]);
  expect((await statuses())[1].last_error.message).toBe(`${hook.url}/*** answered 503: No route for ***`);

  await runs[0].stop("SIGKILL");
  await alertmanager.start();
  hook.answer = () => ({});
  await restart("1h");
  await expect.poll(alertmanager.told, SLOWLY).toEqual(["firing warning mapping_conflict"]);
  const [{ labels, annotations }] = await alertmanager.alerts();
  const place = { job: "prod", cluster: "prod", subject: "price" };
  expect(labels).toEqual({ alertname: "OutturnIncident", cause: "mapping_conflict", severity: "warning", ...place });
  expect(annotations.summary).toBe(`prod: ${index} refuses documents: a value does not fit the field price`);
  expect(annotations.runbook_url).toBe(`${gateway}/runbook#mapping_conflict`);
  await expect.poll(statuses, SLOWLY).toMatchObject([0, 1].map(() => ({ state: "ok", lag: { batches: 0 } })));

  await restart("1s");
  await expect
    .poll(alertmanager.told, SLOWLY)
    .toEqual(["firing", "resolved"].map((state) => `${state} warning mapping_conflict`));
  expect(await alertmanager.alerts()).toEqual([]);
  const expected = ["opened", "closed"].map((notice) => ({ notice, id: annotations.incident, count: 1 }));
  await expect.poll(() => noticesAt(hook), SLOWLY).toMatchObject(expected);

  await runs.at(-1).stop();
  const records = (await readTopic()).map(({ value }) => JSON.parse(value)).filter(({ type }) => type === "incident");
  const distinct = [...new Map(records.map((record) => [record.id, record])).values()];
  expect(distinct.map(({ notice, incident }) => ({ notice, ...incident }))).toMatchObject(expected);
  const fits = new Ajv().compile(JSON.parse(read("docs/record.schema.json")));
  for (const record of records) expect(fits(record) || fits.errors).toBe(true);
  expect(runs.map(({ stdout }) => stdout).join("")).not.toContain('"type":"incident"');
  expect(runs.map(({ stderr }) => stderr).join("")).not.toContain("a-secret");
});

test("Alertmanager follows an incident that grows graver, through its own restart", async () => {
  const alertmanager = await startWatchedAlertmanager();
  const { send } = await openSink({ type: "alertmanager", url: alertmanager.url });
  const active = async () => (await alertmanager.alerts()).map(({ labels }) => `${labels.severity} ${labels.cause}`);
  const opened = noticeOf("opened");
  const hung = { since: opened.incident.since, severity: "critical", cause: "engine_hung", subject: null };
  await send(batchOf([opened]));
  await expect.poll(alertmanager.told, SLOWLY).toEqual(["firing warning queue_full"]);
  await send(batchOf([noticeOf("ongoing", opened.incident)]));
  await send(batchOf([noticeOf("graver", hung, { previous: opened.incident })]));
  expect(await active()).toEqual(["critical engine_hung"]);
  await expect
    .poll(() => alertmanager.told().toSorted(), SLOWLY)
    .toEqual(["firing critical engine_hung", "firing warning queue_full", "resolved warning queue_full"]);

  const spread = { ...hung, spread: ["audit"] };
  await send(batchOf([noticeOf("graver", spread)]));
  expect((await alertmanager.alerts()).map(({ labels }) => labels.spread_to).sort()).toEqual(["audit", undefined]);
  await expect.poll(() => alertmanager.told().length, SLOWLY).toBeGreaterThan(3);
  await send(batchOf([noticeOf("closed", spread)]));
  expect(await active()).toEqual([]);

  await alertmanager.stop("SIGKILL");
  await alertmanager.start();
  await send(batchOf([noticeOf("ongoing", hung, { time: new Date(Date.now() - 10 * MINUTE).toISOString() })]));
  expect(await active()).toEqual([]);
  await send(batchOf([noticeOf("ongoing", hung)]));
  expect(await active()).toEqual(["critical engine_hung"]);
  // The gateway's clock is ahead of Alertmanager's.
  const ahead = new Date(Date.now() + 5000).toISOString();
  await send(batchOf([noticeOf("closed", hung, { time: ahead })]));
  expect(await active()).toEqual([]);
});

test("someone is told of an incident that came and went while Alertmanager was away", async () => {
  const alertmanager = await startWatchedAlertmanager();
  const { send } = await openSink({ type: "alertmanager", url: alertmanager.url });
  const ago = (minutes) => ({ time: new Date(Date.now() - minutes * MINUTE).toISOString() });
  const opened = noticeOf("opened", {}, ago(30));
  await send(batchOf([opened, noticeOf("closed", { since: opened.incident.since }, ago(20))]));
  await expect.poll(alertmanager.told, SLOWLY).toEqual(["firing warning queue_full"]);
  const [{ endsAt, annotations }] = await alertmanager.alerts();
  expect(Date.parse(endsAt)).toBeLessThanOrEqual(Date.now() + 3 * MINUTE);
  expect(annotations.description).toMatch(/^From .* to /);
});

test("the guide's commands work", async () => {
  const guide = read("docs/guides/notifications.md");
  const blocks = (language) =>
    Array.from(guide.matchAll(/^```(\w*)\n([^`]*)\n```/gm)).flatMap(([, own, text]) => (own === language ? text : []));
  const receiver = await startReceiver(({ body }) => (String(body) === "{}" ? { status: 400, body: "no_text" } : {}));
  const moved = (text, places) =>
    Object.entries(places).reduce(
      (rest, [port, url]) => rest.replaceAll(new RegExp(`(http://)?localhost:${port}`, "g"), url),
      text,
    );
  const alertmanager = await startAlertmanager({ config: parse(moved(blocks("yml")[0], { 8080: receiver.url })) });
  onTestFinished(() => alertmanager.close());

  const lines = blocks("sh").flatMap((block) =>
    moved(block, { 8080: receiver.url, 9093: alertmanager.url }).split("\n"),
  );
  const [validate, ...commands] = lines
    .filter((line) => line.startsWith("outturn "))
    .map((line) => line.split(" ").slice(1));
  const place = () => {
    const cwd = scratchFolder();
    writeFileSync(join(cwd, "outturn.yaml"), blocks("yaml")[0].replace(/url: [^$]*/, `url: ${receiver.url}/`));
    return { cwd, env: { SLACK_SECRET: "slack" } };
  };
  const validation = spawnOutturn([...validate, "--http=0", "--grpc=off"], place());
  expect([await validation.exited, validation.stdout]).toEqual([
    0,
    expect.stringContaining("ok      sink chat: answers"),
  ]);
  const gateways = await Promise.all(
    commands.map((args) => startOutturn([...args, "--http=0", "--grpc=off"], place())),
  );
  const sidecar = await startSidecar(gateways.map(({ urls }) => urls.http));
  const curls = lines.filter((line) => line.startsWith("curl ")).join("\n");
  await runTool("sh", ["-ec", moved(curls, { 9201: sidecar.urls.listen })]);

  const at = (path) =>
    receiver.requests.filter((one) => one.path === path && one.status === 200).map(({ body }) => JSON.parse(body));
  // The share depends on which interval the good write fell into.
  const steady = (text) => text.replace(/^Since .*|\(\d+%\)/gm, "");
  await expect.poll(() => at("/slack").map(({ text }) => steady(text)), SLOWLY).toEqual([steady(blocks("")[0])]);
  await expect
    .poll(() => at("/incidents"), SLOWLY)
    .toMatchObject([{ incidents: [{ cause: "mapping_conflict", state: "open" }] }]);
  await expect
    .poll(alertmanager.alerts, SLOWLY)
    .toMatchObject([{ labels: { cause: "mapping_conflict" }, receivers: [{ name: "tickets" }] }]);
});
