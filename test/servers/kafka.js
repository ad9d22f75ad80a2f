import { randomBytes } from "node:crypto";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { makeCertificates } from "./certificates.js";
import { freePort } from "./free-port.js";
import { buildJava, jvmFlags } from "./java.js";
import { allOrNone, Server } from "./server.js";
import { runTool } from "./tools.js";

const PROJECT = fileURLToPath(new URL("kafka", import.meta.url));

/** Kafka's class path and its Java, fetched on first use. */
export function fetchKafka() {
  return buildJava(PROJECT);
}

// The defaults assume three brokers and many clients.
const ONE_SMALL_NODE = {
  "node.id": 1,
  "process.roles": "broker,controller",
  "controller.listener.names": "CONTROLLER",
  "offsets.topic.replication.factor": 1,
  "offsets.topic.num.partitions": 1,
  "transaction.state.log.replication.factor": 1,
  "transaction.state.log.min.isr": 1,
  "transaction.state.log.num.partitions": 1,
  "share.coordinator.state.topic.replication.factor": 1,
  "share.coordinator.state.topic.min.isr": 1,
  "group.initial.rebalance.delay.ms": 0,
  "group.min.session.timeout.ms": 1000,
  "log.cleaner.dedupe.buffer.size": 2 * 1024 * 1024,
};

const ONE_OF_THREE = {
  "default.replication.factor": 3,
  "min.insync.replicas": 2,
  "offsets.topic.replication.factor": 3,
  "transaction.state.log.replication.factor": 3,
  "transaction.state.log.min.isr": 2,
  // So that every node coordinates some transactions.
  "transaction.state.log.num.partitions": 3,
  // A dead node is noticed, and one that is back leads again, in seconds.
  "broker.heartbeat.interval.ms": 500,
  "broker.session.timeout.ms": 3000,
  "leader.imbalance.check.interval.seconds": 1,
};

/**
 * @typedef {object} SaslListener
 * @property {string[]} brokers
 * @property {string} username
 * @property {string} password
 * @property {string} ca The CA of the broker's certificate, as PEM text.
 * @property {string} caFile
 */

/**
 * Starts one Kafka node that is both broker and KRaft controller.
 * @param {object} [options]
 * @param {Record<string, string | number | boolean>} [options.properties] Added to server.properties.
 * @param {{ username: string, password: string }} [options.sasl] Adds a SASL_SSL listener. It takes this user by
 *   PLAIN and both kinds of SCRAM, and by OAUTHBEARER any unsigned JWT that has a `sub` and has not expired.
 * @param {string} [options.heap]
 * @param {boolean} [options.fullSpeed] The JVM's optimising compiler and G1, for benchmarks.
 * @param {string} [options.clusterId] For a node that is one of several. By default it is a cluster of its own.
 * @param {string} [options.controller] The address of its controller listener. By default a free one.
 * @returns {Promise<Server & { brokers: string[], sasl?: SaslListener }>}
 */
export async function startKafka({
  properties = {},
  sasl,
  heap = "512m",
  fullSpeed = false,
  clusterId,
  controller,
} = {}) {
  const { java, classPath } = await fetchKafka();
  const listeners = { PLAINTEXT: await freeAddress(), CONTROLLER: controller ?? (await freeAddress()) };
  if (sasl) listeners.SASL_SSL = await freeAddress();
  let certificates;

  const server = await Server.launch("kafka", async (dir) => {
    if (sasl) certificates = await makeCertificates(join(dir, "tls"));
    const [file, data] = [join(dir, "server.properties"), join(dir, "data")];
    const config = {
      ...ONE_SMALL_NODE,
      listeners: Object.entries(listeners).map(([name, address]) => `${name}://${address}`),
      "listener.security.protocol.map": "CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL",
      "controller.quorum.voters": `1@${listeners.CONTROLLER}`,
      "log.dirs": data,
      ...(sasl && saslProperties(sasl, certificates.server)),
      ...properties,
    };
    await writeFile(file, asProperties(config));
    const flags = [...jvmFlags({ heap, fullSpeed }), `-Djava.io.tmpdir=${dir}`];
    if (clusterId || sasl) {
      const id = clusterId ?? randomBytes(16).toString("base64url");
      const format = ["kafka.tools.StorageTool", "format", "--config", file, `--cluster-id=${id}`];
      if (sasl) format.push(...scramArguments(sasl));
      await runTool(java, [...flags, "-cp", classPath, ...format], { cwd: dir });
    }
    return {
      command: java,
      args: [...flags, "-cp", classPath, "Launcher", file, data],
      // The port opens earlier, while the broker is still fenced.
      isReady: (log) => log.includes("Kafka Server started"),
    };
  });

  return Object.assign(server, {
    brokers: [listeners.PLAINTEXT],
    sasl: sasl && {
      ...sasl,
      brokers: [listeners.SASL_SSL],
      ca: certificates.ca.cert,
      caFile: certificates.ca.certFile,
    },
  });
}

/**
 * Starts three such nodes as one cluster, which keeps three replicas of everything and works while any two run.
 * @param {object} [options]
 * @param {Record<string, string | number | boolean>} [options.properties] Added to each server.properties.
 * @returns {Promise<{ nodes: Server[], brokers: string[], close: () => Promise<unknown> }>} Node ids count from 1.
 */
export async function startKafkaCluster({ properties = {} } = {}) {
  await fetchKafka();
  const clusterId = randomBytes(16).toString("base64url");
  const controllers = [await freeAddress(), await freeAddress(), await freeAddress()];
  const voters = controllers.map((address, i) => `${i + 1}@${address}`);
  const { servers: nodes, close } = await allOrNone(
    controllers.map((controller, i) => {
      const own = { "node.id": i + 1, "controller.quorum.voters": voters };
      return startKafka({
        clusterId,
        controller,
        heap: "256m",
        properties: { ...ONE_OF_THREE, ...own, ...properties },
      });
    }),
  );
  return { nodes, brokers: nodes.flatMap((node) => node.brokers), close };
}

async function freeAddress() {
  return `127.0.0.1:${await freePort()}`;
}

function scramArguments({ username, password }) {
  return [256, 512].flatMap((bits) => ["--add-scram", `SCRAM-SHA-${bits}=[name=${username},password=${password}]`]);
}

function saslProperties({ username, password }, { cert, key }) {
  const login = (module, options = "") => `org.apache.kafka.common.security.${module}LoginModule required ${options};`;
  const jaas = (mechanism) => `listener.name.sasl_ssl.${mechanism}.sasl.jaas.config`;
  return {
    "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER",
    [jaas("plain")]: login("plain.Plain", `user_${username}=${JSON.stringify(password)}`),
    [jaas("scram-sha-256")]: login("scram.Scram"),
    [jaas("scram-sha-512")]: login("scram.Scram"),
    [jaas("oauthbearer")]: login("oauthbearer.OAuthBearer", 'unsecuredLoginStringClaim_sub="broker"'),
    // With any limit, a session also ends when its token expires.
    "connections.max.reauth.ms": 3_600_000,
    "ssl.keystore.type": "PEM",
    "ssl.keystore.certificate.chain": cert,
    "ssl.keystore.key": key,
  };
}

function asProperties(config) {
  const escaped = (value) => String(value).replaceAll("\\", "\\\\").replaceAll("\n", "\\n");
  return Object.entries(config)
    .map(([name, value]) => `${name}=${escaped(value)}\n`)
    .join("");
}
