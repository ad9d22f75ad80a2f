// The servers that come from Debian's packages.
import { randomUUID } from "node:crypto";
import { expect, inject, onTestFinished, test } from "vitest";
import { startAlertmanager, startHaproxy, startRsyslog } from "../../servers/index.js";
import { send } from "../engine/watch.ts";

async function started(starting) {
  const server = await starting;
  onTestFinished(() => server.close());
  return server;
}

test("an alert is read back from Alertmanager", async () => {
  const alertmanager = await started(startAlertmanager());
  await send(alertmanager.url, "POST /api/v2/alerts", [{ labels: { alertname: "Full" } }]);
  await expect
    .poll(alertmanager.alerts)
    .toMatchObject([{ labels: { alertname: "Full" }, status: { state: "active" } }]);
});

test("HAProxy takes its backends in turn", async () => {
  const { engines } = inject("servers");
  const haproxy = await started(startHaproxy({ backends: [engines["opensearch-2"].url, engines["opensearch-3"].url] }));
  const majors = [];
  for (let i = 0; i < 4; i++) majors.push((await send(haproxy.url, "GET /")).json().version.number[0]);
  expect(majors).toEqual(["2", "3", "2", "3"]);
  await expect.poll(async () => (await haproxy.stats()).map((row) => row.hrsp_2xx)).toEqual(["2", "2"]);
});

test("rsyslog indexes what it is sent", async () => {
  const { url } = inject("servers").engines["opensearch-3"];
  const index = `rsyslog-${randomUUID()}`;
  onTestFinished(() => send(url, `DELETE /${index}`).then(() => {}));
  const rsyslog = await started(startRsyslog({ url, index, action: { template: "verbatim" } }));
  await rsyslog.send(['{"n":1}', '{"n":2}']);
  const indexed = async () => (await send(url, `GET /${index}/_search?sort=n`)).json().hits?.hits;
  await expect.poll(indexed).toMatchObject([{ _source: { n: 1 } }, { _source: { n: 2 } }]);
});
