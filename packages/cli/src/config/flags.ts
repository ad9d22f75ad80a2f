// Each flag and variable, and the setting that it stands for.
import { fleetOfSpec } from "@outturn/gateway/settings";
import { messageOf } from "@outturn/model";
import { sinkOfSpec } from "@outturn/sinks/settings";
import type { Environment, Fault, Override, Path } from "./layer.ts";
import type { Role } from "./schema.ts";

export interface Flag {
  readonly name: string;
  /** The name of its value. A flag without one is a switch. */
  readonly value?: string;
  readonly help: string;
  readonly repeatable?: boolean;
  readonly settings: Partial<Record<Role, Path>>;
}

/** What the command line gave, by flag name. */
export type FlagValues = ReadonlyMap<string, string | readonly string[] | boolean>;

export const FLAGS: readonly Flag[] = [
  {
    name: "upstream",
    value: "url",
    help: "the OpenSearch node to relay to",
    settings: { sidecar: ["sidecar", "upstream"] },
  },
  {
    name: "upstream-ca",
    value: "file",
    help: "the authority that signed an https upstream's certificate (default: the system's)",
    settings: { sidecar: ["sidecar", "upstreamTls", "ca"] },
  },
  {
    name: "upstream-skip-verify",
    help: "accept any certificate from the upstream",
    settings: { sidecar: ["sidecar", "upstreamTls", "rejectUnauthorized"] },
  },
  {
    name: "probe-user",
    value: "name",
    help: "the user for the sidecar's own requests, whose password is in OUTTURN_PROBE_PASSWORD",
    settings: { sidecar: ["sidecar", "probe", "username"] },
  },
  {
    name: "tls-cert",
    value: "file",
    help: "serve clients over TLS, with this certificate chain",
    settings: { sidecar: ["sidecar", "tls", "cert"] },
  },
  {
    name: "tls-key",
    value: "file",
    help: "the private key of --tls-cert",
    settings: { sidecar: ["sidecar", "tls", "key"] },
  },
  {
    name: "listen",
    value: "listener",
    help: "where clients connect (default 9201)",
    settings: { sidecar: ["sidecar", "listen"] },
  },
  {
    name: "admin",
    value: "listener",
    help: "the sidecar's probes and /metrics (default 9464)",
    settings: { sidecar: ["sidecar", "admin"] },
  },
  {
    name: "gateway",
    value: "url",
    help: "a gateway to push to; repeatable",
    repeatable: true,
    settings: { sidecar: ["sidecar", "gateway"] },
  },
  {
    name: "cluster",
    value: "name",
    help: "the cluster's name (default: the upstream's own)",
    settings: { sidecar: ["sidecar", "cluster"] },
  },
  {
    name: "node",
    value: "name",
    help: "the node's name (default: the upstream's own)",
    settings: { sidecar: ["sidecar", "node"] },
  },
  {
    name: "pressure",
    value: "mode",
    help: "indexing pressure: off (the default), shadow or enforce",
    settings: { sidecar: ["sidecar", "pressure", "mode"] },
  },
  {
    name: "pressure-limit",
    value: "size",
    help: "the write bytes that may be in flight (default 256mb)",
    settings: { sidecar: ["sidecar", "pressure", "limit"] },
  },
  {
    name: "follow-upstream",
    help: "while the node is down, refuse connections and fail /readyz",
    settings: { sidecar: ["sidecar", "followUpstream"] },
  },
  {
    name: "state",
    value: "dir",
    help: "keep counts that no gateway has yet, through a stop or a kill",
    settings: { sidecar: ["sidecar", "state"] },
  },
  {
    name: "state-is-temporary",
    help: "that folder may go at a stop, so also wait for a gateway",
    settings: { sidecar: ["sidecar", "stateIsTemporary"] },
  },
  {
    name: "workers",
    value: "number",
    help: "how many processes relay (default 1)",
    settings: { sidecar: ["sidecar", "workers"] },
  },
  {
    name: "http",
    value: "listener",
    help: "OTLP over HTTP, the APIs and the console (default 4318)",
    settings: { gateway: ["gateway", "http"] },
  },
  {
    name: "grpc",
    value: "listener",
    help: "OTLP over gRPC (default 4317)",
    settings: { gateway: ["gateway", "grpc"] },
  },
  {
    name: "data",
    value: "dir",
    help: "the folder of the store (default outturn-data)",
    settings: { gateway: ["gateway", "data"] },
  },
  {
    name: "sink",
    value: "spec",
    help: "stdout (the default), prometheus=URL, kafka=BROKERS/TOPIC, otlp=URL, alertmanager=URL, webhook=URL or a module's path; repeatable",
    repeatable: true,
    settings: { gateway: ["sinks"] },
  },
  {
    name: "from",
    value: "spec",
    help: "kafka=BROKERS/TOPIC: join a fleet of gateways, which also reads OTLP from that topic",
    settings: { gateway: ["gateway", "from"] },
  },
  {
    name: "group",
    value: "name",
    help: "the fleet's consumer group (default outturn-TOPIC)",
    settings: { gateway: ["gateway", "from", "group"] },
  },
  {
    name: "advertise",
    value: "url",
    help: "where the fleet's other gateways reach this one (default: its --http address)",
    settings: { gateway: ["gateway", "from", "advertise"] },
  },
  {
    name: "interval",
    value: "duration",
    help: "how often counts are pushed (default 5s)",
    settings: { sidecar: ["sidecar", "interval"], gateway: ["gateway", "interval"] },
  },
  {
    name: "insecure",
    help: "allow listening beyond loopback with no token",
    settings: { gateway: ["access", "insecure"] },
  },
];

const TOKENS = {
  OUTTURN_INGEST_TOKEN: "ingestToken",
  OUTTURN_READ_TOKEN: "readToken",
  OUTTURN_OPERATE_TOKEN: "operateToken",
} as const;

export function flagsOf(roles: readonly Role[]): Flag[] {
  return FLAGS.filter((flag) => roles.some((role) => flag.settings[role]));
}

export function repeatedFlagWarning(name: string): string {
  const warning = `--${name} is given more than once, and only the last counts`;
  return name === "upstream" ? `${warning}. A sidecar serves one node: run one for each` : warning;
}

export function variableOf(flag: Flag): string {
  return `OUTTURN_${flag.name.toUpperCase().replaceAll("-", "_")}`;
}

/** The settings that variables and flags give. A flag takes precedence over its variable. */
export function overridesOf(roles: readonly Role[], given: FlagValues, env: Environment, faults: Fault[]): Override[] {
  const overrides: Override[] = Object.entries(TOKENS)
    .filter(([variable]) => env[variable])
    .map(([variable, key]) => ({ path: ["access", key], value: env[variable], origin: variable }));
  if (env.OUTTURN_PROBE_PASSWORD && roles.includes("sidecar")) {
    const origin = "OUTTURN_PROBE_PASSWORD";
    overrides.push({ path: ["sidecar", "probe", "password"], value: env[origin], origin });
    overrides.push({ path: ["sidecar", "probe", "passwordFile"], value: undefined, origin });
  }
  for (const flag of flagsOf(roles)) {
    const origin = given.has(flag.name) ? `--${flag.name}` : variableOf(flag);
    const text = env[origin]?.trim();
    const written = given.get(flag.name) ?? (text && flag.repeatable ? text.split(/\s+/) : text || undefined);
    if (written === undefined) continue;
    if (flag.name === "from") {
      overrides.push(...fleetOf(String(written), origin, faults));
      continue;
    }
    let value: unknown = written;
    if (flag.name === "sink") value = sinksOf(written as string[], origin, faults);
    // The setting says the opposite of the flag.
    if (flag.name === "upstream-skip-verify" && /^(true|false)$/i.test(String(written)))
      value = /^f/i.test(String(written));
    for (const path of roles.map((role) => flag.settings[role])) {
      if (path) overrides.push({ path, value, origin });
    }
  }
  return overrides;
}

/** Two overrides, so that the file's other keys, such as `sasl`, stay. */
function fleetOf(spec: string, origin: string, faults: Fault[]): Override[] {
  try {
    return Object.entries(fleetOfSpec(spec)).map(([key, value]) => ({ path: ["gateway", "from", key], value, origin }));
  } catch (error) {
    faults.push({ where: origin, message: messageOf(error) });
    return [];
  }
}

function sinksOf(specs: readonly string[], origin: string, faults: Fault[]): Record<string, unknown> {
  const sinks = new Map<string, unknown>();
  for (const spec of specs) {
    try {
      const [kind, settings] = sinkOfSpec(spec);
      let name = kind;
      for (let number = 2; sinks.has(name); number++) name = `${kind}-${number}`;
      sinks.set(name, settings);
    } catch (error) {
      faults.push({ where: origin, message: messageOf(error) });
    }
  }
  return Object.fromEntries(sinks);
}
