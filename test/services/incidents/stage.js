// A real cluster with the shop's indices, and Outturn in front of it. The incident test and its benchmark share it.
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { startEngine, startOpenSearchCluster } from "../../servers/index.js";
import { allOrNone, Server } from "../../servers/server.js";
import { BACKGROUND, creates, Traffic } from "./traffic.js";

const MAIN = fileURLToPath(new URL("../../../dist/cli/main.js", import.meta.url));
const GIVE_UP_MS = 300_000;
const TIGHT_WRITE_POOL = { "thread_pool.write.size": 1, "thread_pool.write.queue_size": 1 };
const PROPERTIES = {
  "@timestamp": { type: "date" },
  price: { type: "long" },
  note: { type: "text" },
  user: { type: "keyword" },
};

/** Resolves with the first truthy value that `read` gives. */
export async function eventually(what, read) {
  const deadline = performance.now() + GIVE_UP_MS;
  for (;;) {
    const value = await read();
    if (value) return value;
    if (performance.now() > deadline) throw new Error(`Gave up waiting for ${what}.`);
    await sleep(100);
  }
}

/** Asks the first node directly, so that nothing is counted. */
function administering(node) {
  return async (line, body) => {
    const [method, path] = line.split(" ");
    const text = typeof body === "object" ? JSON.stringify(body) : body;
    const reply = await fetch(node.url + path, { method, body: text, headers: { "content-type": "application/json" } });
    const answer = await reply.text();
    if (!reply.ok) throw new Error(`${line} answered ${reply.status}: ${answer}`);
    return JSON.parse(answer || "{}");
  };
}

/** An index's definition, with its shards on the nodes `on`. Only what a fault needs goes on n3, whose pool is tight. */
function definition({ on = "n1,n2", shards = 1, replicas = 1, note = "text", ...settings } = {}) {
  return {
    settings: {
      number_of_shards: shards,
      number_of_replicas: replicas,
      "routing.allocation.include._name": on,
      ...settings,
    },
    mappings: { properties: { ...PROPERTIES, note: { type: note } } },
  };
}

async function createShop(admin) {
  await admin("PUT /_index_template/logs", { index_patterns: ["logs-*"], data_stream: {}, template: definition() });
  await admin("PUT /_index_template/reports", { index_patterns: ["reports"], template: definition() });
  await Promise.all([
    ...["orders", "events", "audit", "catalog-a"].map((index) => admin(`PUT /${index}`, definition())),
    admin("PUT /billing", definition({ on: "n1" })),
    admin("PUT /catalog-b", definition({ note: "keyword" })),
    admin("PUT /customers-v1", { ...definition(), aliases: { customers: {} } }),
    admin("PUT /_data_stream/logs-app"),
  ]);
  await admin("POST /_bulk?refresh", creates("catalog-a", 100) + creates("catalog-b", 10) + creates("orders", 10));
}

async function useThirdNode(cluster, admin) {
  await Promise.all([
    admin("PUT /billing/_settings", { "routing.allocation.include._name": "n1,n3" }),
    admin("PUT /imports", definition({ on: "n3", replicas: 0 })),
    admin(
      "PUT /stock",
      definition({ on: "n*", shards: 3, replicas: 0, "routing.allocation.total_shards_per_node": 1 }),
    ),
  ]);
  // The loss of n3 is to be one fault, and the loss of the manager another.
  if ((await cluster.manager()).name !== "n3") return;
  await admin("POST /_cluster/voting_config_exclusions?node_names=n3&timeout=2m");
  await eventually("another manager", async () => (await cluster.manager())?.name.match(/n[12]/));
  await admin("DELETE /_cluster/voting_config_exclusions?wait_for_removal=false");
}

/** Three nodes, with `settings` on each. */
export async function startShop(settings = {}) {
  const cluster = await startOpenSearchCluster({
    clusterName: "shop",
    settings,
    nodeSettings: { n3: TIGHT_WRITE_POOL },
  });
  const admin = administering(cluster.nodes[0]);
  const healed = async () => {
    await cluster.formed();
    await admin("GET /_cluster/health?wait_for_status=green&wait_for_no_relocating_shards=true&timeout=4m");
  };
  try {
    await createShop(admin);
    await useThirdNode(cluster, admin);
    await healed();
  } catch (error) {
    await cluster.close();
    throw error;
  }
  return { ...cluster, admin, healed };
}

/** The same shop on n1 alone, which starts sooner. It serves the faults that need no other node. */
export async function startSmallShop() {
  const node = await startEngine("opensearch-3", { clusterName: "shop", nodeName: "n1", heap: "512m" });
  const admin = administering(node);
  await createShop(admin);
  return { nodes: [node], admin, close: () => node.close() };
}

async function launch(role, config) {
  const readyLine = (log) => /^\{.*"msg":"ready"\}$/m.exec(log)?.[0];
  const server = await Server.launch(role, async (dir) => {
    await writeFile(join(dir, "outturn.yaml"), JSON.stringify(config(dir)));
    return { command: process.execPath, args: [MAIN, role, "--config", "outturn.yaml"], isReady: readyLine };
  });
  return Object.assign(server, { urls: JSON.parse(readyLine(server.log())).urls });
}

/**
 * Starts a gateway, a sidecar for each node and the background traffic. What is not given has its default.
 * @param {{ interval?: string, incidents?: object }} settings
 */
export async function watchShop({ nodes }, { interval, incidents }) {
  // These are written only while their faults are staged. That they then stop is no fault.
  const ignore = ["imports", "stock", "reports"].map((index) => ({ cause: "traffic_stopped", index }));
  const gateway = await launch("gateway", (dir) => ({
    gateway: { http: 0, grpc: "off", data: join(dir, "data"), interval },
    incidents: { ...incidents, ignore },
    sinks: {},
  }));
  const url = gateway.urls.http;
  const sidecars = await allOrNone(
    nodes.map((node) =>
      launch("sidecar", () => ({ sidecar: { upstream: node.url, gateway: [url], listen: 0, admin: 0, interval } })),
    ),
  );
  const traffic = new Traffic(Object.fromEntries(nodes.map(({ name }, i) => [name, sidecars.servers[i].urls.listen])));
  const names = Object.keys(BACKGROUND);
  for (const name of names) {
    traffic.restore(name);
    await sleep(1000 / names.length);
  }
  const read = async (state = "open") => (await fetch(`${url}/api/incidents?state=${state}`)).json();
  await eventually("the background", async () => {
    const { usual, clusters } = await read();
    return usual.length > 0 && clusters.some(({ cluster, live }) => cluster === "shop" && live === nodes.length);
  });
  return {
    url,
    traffic,
    read,
    async close() {
      traffic.close();
      await Promise.all([sidecars.close(), gateway.close()]);
    },
  };
}
