// Any gateway answers for the whole fleet, as a single one would.
import { Agent, fetch as fetchWith } from "undici";
import { expect, inject, onTestFinished, test } from "vitest";
import { checkNow, colours, logsOf, record, startNode } from "../../health/support.ts";
import { makeCertificates } from "../../servers/certificates.js";
import { promqlClient } from "../../servers/index.js";
import { scratchFolder, spawnOutturn } from "../../support/command.ts";
import { panelQueries, readYaml } from "../../support/deployment.ts";
import { buckets, cumulative, exportOf, gauge, histogram, point } from "../../support/exports.ts";
import { startGatewayWith } from "../../support/gateway-command.ts";
import { seeded } from "../../support/seeded.ts";
import { fleetOn, post, SLOWLY, whole } from "./fleet.ts";

function traffic() {
  const random = seeded(3);
  const nodes = ["prod", "test"].flatMap((cluster) => Array.from({ length: 8 }, (_, n) => [cluster, `n${n}`]));
  return Buffer.concat(
    nodes.map(([cluster, node]) => {
      const points = (attributes) =>
        [200, 400, 429, 500].map((status) => point(0, 1, Math.ceil(random() * 1e6), { status, ...attributes }));
      return exportOf(
        { "service.name": cluster, "service.instance.id": node },
        cumulative(
          "outturn.requests",
          ...points({ action: "bulk_action", outcome: "client_error", category: "indexing" }),
        ),
        cumulative("outturn.items", ...points({ operation: "index", outcome: "client_error" })),
        histogram("time", point(0, 1, buckets([1, 2], [1, Math.ceil(random() * 9), 3], 7))),
        gauge("depth", point(0, 1, 2)),
      );
    }),
  );
}

/** Without the times, which differ between any two gateways, and with the steps of a row added up. */
function timeless(answer) {
  return JSON.parse(JSON.stringify(answer), (key, value) => {
    if (key === "points") return value.reduce((sum, step) => sum + step.value, 0);
    return ["first_seen", "last_seen", "timestamp", "since"].includes(key) ? undefined : value;
  });
}

test("the stats API gives what a single gateway gives, and each scrape has its own part", async () => {
  const fleet = fleetOn(inject("servers").kafka, { sinks: { out: { type: "stdout" } } });
  const [single, one, two] = await Promise.all([startGatewayWith({}), fleet.start(), fleet.start()]);
  await whole(one, two);
  for (const gateway of [single, one]) expect((await post(gateway, traffic())).status).toBe(200);
  for (const path of [
    "/_nodes/stats/rest_actions",
    "/_nodes/n1,n2/stats/rest_actions?cluster=prod&duration=1h",
    "/_nodes/stats/indices/indexing?code_view",
    "/_nodes/usage",
    "/api/nodes",
    "/api/query?metric=time&by=cluster&where=cluster:prod",
    "/api/query?metric=depth",
    ...["status", "node", "node,status", "cluster,node,status"].flatMap((by) =>
      ["limit=2", "limit=2&step=10s", "step=10s&duration=5m"].map(
        (more) => `/api/query?metric=outturn.items&by=${by}&${more}`,
      ),
    ),
  ]) {
    const expected = timeless(await single.get(path));
    expect(expected.error).toBeUndefined();
    await expect.poll(async () => timeless(await two.get(path)), { message: path }).toEqual(expected);
  }
  expect((await one.get("/api/metrics")).metrics).toEqual(expect.arrayContaining(["depth", "outturn.fleet.lag"]));
  const { sinks } = await one.get("/api/sinks");
  expect(sinks.map(({ partition }) => partition ?? "own").sort()).toEqual(["0", "1", "2", "3", "own", "own"]);

  const scrapes = await Promise.all([one, two].map(async (gateway) => (await gateway.ask("/metrics")).text()));
  const names = scrapes.flatMap((text) => text.match(/^[^#].*(?= )/gm));
  expect(new Set(names).size).toBe(names.length);
  const totalOf = (name) =>
    scrapes
      .join("")
      .match(new RegExp(`(?<=^${name}\\{.*\\} ).*`, "gm"))
      .reduce((sum, value) => sum + Number(value), 0);
  const { rows } = await single.get("/api/query?metric=outturn.items");
  expect([totalOf("outturn_items_total"), totalOf("outturn_cluster_items_total")]).toEqual([
    rows[0].value,
    rows[0].value,
  ]);

  await two.stop("SIGKILL");
  const top = spawnOutturn(["top", "--gateway", one.urls.http]);
  await top.exited;
  expect(top.stdout).toMatch(/^INCOMPLETE: .*partition \d/);
  expect((await one.ask("/_plugins/anything/stats?allow_incomplete")).status).toBe(503);
});

test("a manual check reaches the nodes of every gateway, and the history pages across partitions", async () => {
  const fleet = fleetOn(inject("servers").kafka, { health: { requestTimeOutSeconds: 30 } });
  const gateways = await Promise.all([fleet.start(), fleet.start()]);
  const [one, two] = gateways;
  await whole(one, two);
  const names = ["a", "b", "c", "d", "e", "f"];
  let well = true;
  for (const [position, name] of names.entries()) {
    const options = { interval: 500, health: { requestTimeOutSeconds: 30 } };
    startNode(gateways[position % 2].urls.http, name, options).component("p", { check: () => well });
  }
  const every = (colour) => Object.fromEntries(names.map((name) => [`${name}/p`, colour]));
  const latest = async (gateway) => colours((await gateway.get("/api/health?cluster=prod")).healthStatus);
  await expect.poll(() => latest(one), SLOWLY).toEqual(every("GREEN"));

  well = false;
  const entries = await checkNow(two.urls.http);
  expect(colours(entries)).toEqual(every("RED"));
  expect(entries.filter(({ responseDescription }) => /did not reply/.test(responseDescription))).toEqual([]);
  expect(await latest(one)).toEqual(every("RED"));
  const own = (await one.get("/api/health?cluster=outturn-gateway")).healthStatus;
  expect(own.map(({ pluginId, indicator }) => `${pluginId} ${indicator}`)).toEqual(["store GREEN", "store GREEN"]);

  const now = Date.now();
  const results = names.map((name, ago) => logsOf(name, [record(now - ago, "q"), record(now - ago - 6, "q")], "past"));
  for (const gateway of gateways) expect((await post(gateway, Buffer.concat(results), "logs")).status).toBe(200);
  async function ages(after = "") {
    const { healthStatus, next } = await two.get(`/api/health/logs?cluster=past&limit=5${after}`);
    return [
      ...healthStatus.map(({ timestamp }) => now - Date.parse(timestamp)),
      ...(next ? await ages(`&after=${next}`) : []),
    ];
  }
  const twelve = Array.from({ length: 12 }, (_, ago) => ago);
  await expect.poll(() => ages()).toEqual(twelve);

  expect(await one.stop()).toBe(0);
  await whole(two);
  expect(await ages()).toEqual(twelve);
});

test("gateways with TLS and tokens ask each other, and nobody else can use their route", async () => {
  const { ca, server } = await makeCertificates(scratchFolder());
  const fleet = fleetOn(inject("servers").kafka, {
    gateway: { tls: { cert: server.certFile, key: server.keyFile } },
    access: { ingestToken: "ingest", operateToken: "operate" },
  });
  const [one] = await Promise.all([fleet.start(), fleet.start()]);
  const dispatcher = new Agent({ connect: { ca: ca.cert } });
  onTestFinished(() => dispatcher.destroy());
  const ask = (path, options = {}) =>
    fetchWith(one.urls.http + path, { dispatcher, headers: { authorization: "Bearer operate" }, ...options });
  const gateways = async () =>
    (await (await ask("/api/query?metric=outturn.fleet.gateways&by=node")).json()).rows?.length;
  await expect.poll(gateways, SLOWLY).toBe(2);
  expect((await ask("/api/fleet", { method: "POST", body: "{}" })).status).toBe(401);

  // A gateway that announces another's address is not taken for it.
  await fleet.start({ from: { advertise: one.urls.http } });
  await expect.poll(async () => (await ask("/api/nodes")).status).toBe(503);
  await expect.poll(async () => (await ask("/api/nodes")) && one.stderr).toContain("Another gateway answers there");
});

test("the panel and the alerts of a fleet read what it writes to Prometheus", async () => {
  const { kafka, prometheus } = inject("servers");
  const { query } = promqlClient(prometheus);
  const fleet = fleetOn(kafka, { sinks: { out: { type: "prometheus", url: prometheus } } });
  const one = await fleet.start();
  await whole(one);
  const lags = () => query(`outturn_fleet_lag{topic="${fleet.exports}"}`);
  await expect.poll(lags).toHaveLength(4);
  await whole(one, await fleet.start());
  // The series of the partitions that moved end at once, so none is there twice.
  await expect.poll(async () => new Set((await lags()).map(({ metric }) => metric.instance)).size).toBe(2);
  await expect.poll(lags).toHaveLength(4);

  const { expr } = panelQueries("any").find(({ name }) => name.includes("Consumer lag"));
  expect((await query(expr)).map(({ metric }) => metric.topic)).toEqual(
    expect.arrayContaining([fleet.topic, fleet.exports]),
  );
  const rules = readYaml("deploy/prometheus/alerts.yml").groups.flatMap((group) => group.rules);
  const unserved = rules.find(({ alert }) => alert === "OutturnFleetIncomplete").expr.replace(/> 0$/, "");
  const ofThisFleet = async () => (await query(unserved)).find(({ metric }) => metric.group === fleet.group)?.value[1];
  await expect.poll(ofThisFleet).toBe("0");
});
