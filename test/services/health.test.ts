import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { byPlugin, checkNow } from "../health/support.ts";
import { freePort } from "../servers/free-port.js";
import { startOpenSearch } from "../servers/index.js";
import { scratchFolder, startOutturn } from "../support/command.ts";

const withoutRepeats = (list) => list.filter((one, position) => one !== list[position - 1]);

test("a real node goes YELLOW, RED and silent, and the history outlives the gateway", async () => {
  const node = await startOpenSearch({ clusterName: "prod", nodeName: "n1", heap: "512m" });
  onTestFinished(() => node.close());
  const cwd = scratchFolder();
  writeFileSync(join(cwd, "outturn.yaml"), "health: { triggerIntervalSeconds: 0.5, requestTimeOutSeconds: 60 }\n");
  const port = await freePort();
  const base = `http://127.0.0.1:${port}`;
  const config = ["--config", "outturn.yaml"];
  const startGateway = () =>
    startOutturn(
      ["gateway", ...config, "--interval", "200ms", "--http", `${port}`, "--grpc", "off", "--data", "data"],
      { cwd },
    );
  const first = await startGateway();
  // A node is silent after three intervals, which a busy machine must not use up.
  const own = ["--upstream", node.url, "--gateway", base, "--interval", "4s", "--listen", "0", "--admin", "0"];
  const sidecar = await startOutturn(["sidecar", ...config, ...own], { cwd });
  const get = async (path) => (await fetch(base + path)).json();
  const latest = async () => byPlugin((await get("/api/health?node=n1")).healthStatus);
  const painless = "org.opensearch.painless.PainlessPlugin";

  await expect.poll(latest).toMatchObject({
    opensearch: { indicator: "GREEN", pluginVersion: expect.stringMatching(/^\d+\.\d+/) },
    [painless]: { indicator: "GREEN", customMessage: { evidence: ["loaded"] } },
  });
  await expect
    .poll(() => get("/_plugins/_security_analytics/stats?include_advanced_metrics"))
    .toMatchObject({ plugin_enabled: false });

  const headers = { "content-type": "application/json" };
  const body = JSON.stringify({ settings: { number_of_replicas: 1, "index.hidden": true } });
  expect((await fetch(`${node.url}/.notes-2026.12`, { method: "PUT", headers, body })).status).toBe(200);
  const yellow = { indicator: "YELLOW", indices: [{ ".notes-2026.12": "yellow" }] };
  await expect.poll(latest).toMatchObject({ opensearch: yellow, [painless]: { indicator: "GREEN" } });
  expect(byPlugin(await checkNow(base)).opensearch).toMatchObject({ ...yellow, triggerType: "Manual" });
  expect((await get("/_nodes/stats/rest_actions")).totals.rest_actions.all).toEqual({});

  await node.stop();
  await expect.poll(latest).toMatchObject({ opensearch: { indicator: "RED", statusCode: 502 } });
  await node.start();
  await expect.poll(latest).toMatchObject({ opensearch: yellow, [painless]: { indicator: "GREEN" } });

  await sidecar.stop("SIGKILL");
  const silent = { indicator: "RED", responseDescription: expect.stringContaining("silent") };
  await expect.poll(latest, { timeout: 60_000 }).toMatchObject({ opensearch: silent, [painless]: silent });

  expect(await first.stop()).toBe(0);
  await startGateway();
  expect(await latest()).toMatchObject({ opensearch: silent });
  const history = (await get("/api/health/logs?node=n1&plugin=opensearch&limit=1000")).healthStatus.reverse();
  const changes = withoutRepeats(history.map(({ indicator }) => indicator));
  // A node that is still recovering its indices may pass through other colours.
  expect(changes.join()).toMatch(/^GREEN,YELLOW,RED,(\w+,)*YELLOW,RED$/);
  const records = first
    .records()
    .filter(({ type, attributes }) => type === "health" && attributes.plugin === "opensearch");
  expect(records.map(({ indicator }) => indicator)).toEqual(changes);
  expect((await get("/api/query?metric=outturn.health.status&where=plugin:opensearch")).rows).toMatchObject([
    { value: 2 },
  ]);
});
