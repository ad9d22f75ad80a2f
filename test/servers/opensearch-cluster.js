import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fetchEngine, launchNode } from "./engine.js";
import { freePort } from "./free-port.js";
import { allOrNone, answers } from "./server.js";

const NAMES = ["n1", "n2", "n3"];
const FORMED_WITHIN_MS = 300_000;

// With the engine's defaults a frozen node is dropped after about 32 s. With these, after about 5 s.
const QUICK_FAILOVER = Object.fromEntries(
  ["leader_check", "follower_check"].flatMap((check) => [
    [`cluster.fault_detection.${check}.timeout`, "4s"],
    [`cluster.fault_detection.${check}.retry_count`, 1],
  ]),
);

/**
 * Starts three OpenSearch 3 nodes, named n1 to n3, as one cluster.
 * @param {object} [options]
 * @param {string} [options.clusterName]
 * @param {Record<string, unknown>} [options.settings] For every node.
 * @param {Record<string, Record<string, unknown>>} [options.nodeSettings] For single nodes, by name.
 * @param {boolean} [options.quickFailover]
 * @param {string} [options.heap]
 */
export async function startOpenSearchCluster({
  clusterName,
  settings = {},
  nodeSettings = {},
  quickFailover = false,
  heap = "512m",
} = {}) {
  const build = await fetchEngine("opensearch-3");
  const ports = await Promise.all(NAMES.map(() => freePort()));
  const repoDir = await mkdtemp(join(tmpdir(), "outturn-snapshots-"));
  const own = NAMES.map((name) => ({ ...settings, ...nodeSettings[name] }));
  const common = {
    "discovery.type": "zen",
    "discovery.seed_hosts": ports.map((port) => `127.0.0.1:${port}`),
    "cluster.initial_cluster_manager_nodes": NAMES.filter(
      (_, i) => own[i]["node.roles"]?.includes("cluster_manager") ?? true,
    ),
    // Otherwise a node that finds no manager keeps its HTTP port shut for 30 s.
    "discovery.initial_state_timeout": "0s",
    "path.repo": repoDir,
    ...(quickFailover && QUICK_FAILOVER),
  };

  let started;
  const close = async () => {
    await started?.close();
    await rm(repoDir, { recursive: true, force: true });
  };
  /** Waits until each of these nodes is in a cluster of just as many. */
  const formed = async (members = started.servers) => {
    const deadline = Date.now() + FORMED_WITHIN_MS;
    const query = `wait_for_nodes=${members.length}&timeout=1s&cluster_manager_timeout=1s`;
    for (const { name, url } of members) {
      while (!(await answers(`${url}/_cluster/health?${query}`))) {
        if (Date.now() > deadline) throw new Error(`${name} is in no cluster of ${members.length} nodes.`);
        await sleep(100);
      }
    }
  };

  try {
    started = await allOrNone(
      NAMES.map((nodeName, i) => {
        const options = { clusterName, nodeName, heap, settings: { ...common, "transport.port": ports[i], ...own[i] } };
        return launchNode(build, options, { isReady: (url) => answers(url) });
      }),
    );
    await formed();
  } catch (error) {
    await close();
    throw error;
  }

  const nodes = started.servers;
  /** The elected cluster manager, as the node `asked` knows it. */
  const manager = async (asked = nodes[0]) => {
    const [{ node }] = await (await fetch(`${asked.url}/_cat/cluster_manager?format=json`)).json();
    return nodes.find(({ name }) => name === node);
  };
  return { nodes, repoDir, formed, manager, close };
}
