import { copyFile, mkdir, symlink, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { arrangeModules } from "./elasticsearch-9/modules.js";
import { freePort } from "./free-port.js";
import { buildJava, jvmFlags, withClassArchive } from "./java.js";
import { answers, Server } from "./server.js";

const here = (path) => fileURLToPath(new URL(path, import.meta.url));

const NATIVE_ACCESS = "--enable-native-access=ALL-UNNAMED";
const BUILDS = {
  "opensearch-2": { project: "opensearch", jdk: 17, flags: [] },
  "opensearch-3": { project: "opensearch-3", jdk: 25, flags: [NATIVE_ACCESS] },
  "elasticsearch-7": { project: "elasticsearch-7", jdk: 17, flags: [] },
  "elasticsearch-9": {
    project: "elasticsearch-9",
    jdk: 25,
    flags: [NATIVE_ACCESS, "-Des.distribution.type=tar"],
    arrange: arrangeModules,
  },
};

/** @typedef {keyof typeof BUILDS} Engine */

/** @type {Engine[]} */
export const ENGINES = Object.keys(BUILDS);

/**
 * An engine's class path and its Java, fetched on first use.
 * @param {Engine} engine
 */
export async function fetchEngine(engine) {
  if (!ENGINES.includes(engine)) throw new Error(`"${engine}" is no engine. Use one of ${ENGINES.join(", ")}.`);
  const { project, jdk, flags, arrange } = BUILDS[engine];
  const build = { ...(await buildJava(here(project), { jdk, arrange })), engine, flags };
  // Only OpenSearch is started often enough to repay the making of an archive.
  if (!engine.startsWith("opensearch")) return build;
  return withClassArchive(build, async (rehearsal) => {
    const node = await launchNode(rehearsal, {}, { isReady: isYellow });
    await node.stop();
    await node.close();
  });
}

/**
 * @typedef {object} NodeOptions
 * @property {string} [clusterName]
 * @property {string} [nodeName]
 * @property {Record<string, unknown>} [settings] Added to the engine's YAML file, by dotted name.
 * @property {string} [heap]
 * @property {boolean} [fullSpeed] The JVM's optimising compiler and G1, for benchmarks.
 */

/** @typedef {Server & { engine: Engine, name: string, url: string, repoDir: string }} EngineNode */

/**
 * Starts a cluster of one node. Snapshots may go under its `repoDir`.
 * @param {Engine} engine
 * @param {NodeOptions} [options]
 * @returns {Promise<EngineNode>}
 */
export async function startEngine(engine, options = {}) {
  return launchNode(await fetchEngine(engine), options, { isReady: isYellow });
}

const isYellow = (url) => answers(`${url}/_cluster/health?wait_for_status=yellow&timeout=1s`);

/**
 * Starts a cluster of one OpenSearch 2 node.
 * @param {NodeOptions} [options]
 */
export function startOpenSearch(options) {
  return startEngine("opensearch-2", options);
}

/**
 * What every kind of node is started with.
 * @param {Awaited<ReturnType<typeof fetchEngine>>} build
 * @param {NodeOptions} options
 * @param {object} kind
 * @param {(url: string, log: string) => boolean | Promise<boolean>} kind.isReady
 * @param {(configDir: string) => Promise<unknown>} [kind.prepare] Writes further files.
 * @returns {Promise<EngineNode>}
 */
export async function launchNode(build, options, { isReady, prepare }) {
  const { clusterName = "outturn-test", nodeName = "node-1", settings = {}, heap = "1g", fullSpeed = false } = options;
  const { engine } = build;
  const config = {
    "cluster.name": clusterName,
    "node.name": nodeName,
    "discovery.type": "single-node",
    "network.host": "127.0.0.1",
    "http.port": await freePort(),
    "transport.port": await freePort(),
    // A nearly full disk would otherwise turn every index read-only.
    "cluster.routing.allocation.disk.threshold_enabled": false,
    ...settings,
  };
  const url = `${config["http.type"] === "netty4-secure" ? "https" : "http"}://127.0.0.1:${config["http.port"]}`;

  const server = await Server.launch(engine, async (dir) => {
    const configDir = join(dir, "config");
    config["path.repo"] ??= join(dir, "repo");
    for (const folder of ["config", "repo", "tmp"]) await mkdir(join(dir, folder));
    if (BUILDS[engine].arrange) await symlink(join(build.dir, "modules"), join(dir, "modules"));
    await writeFile(join(configDir, `${engine.split("-")[0]}.yml`), asYaml(config));
    await copyFile(here("engine-log4j2.properties"), join(configDir, "log4j2.properties"));
    await prepare?.(configDir);
    const flags = [...jvmFlags({ heap, fullSpeed }), ...build.flags, "-Dlog4j2.disable.jmx=true"];
    return {
      command: build.java,
      args: [...flags, `-Djava.io.tmpdir=${join(dir, "tmp")}`, "-cp", build.classPath, "Launcher", dir],
      isReady: (log) => isReady(url, log),
    };
  });
  return Object.assign(server, { engine, name: nodeName, url, repoDir: config["path.repo"] });
}

function asYaml(settings) {
  return Object.entries(settings)
    .map(([name, value]) => `${name}: ${JSON.stringify(value)}\n`)
    .join("");
}
