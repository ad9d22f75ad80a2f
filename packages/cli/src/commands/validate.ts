import { checkFleet, inspectStore } from "@outturn/gateway";
import { type Log, messageOf, OutturnError, printable } from "@outturn/model";
import { type Finding, type Judgement, withRemedy } from "@outturn/runtime";
import { checkGateways, checkUpstream } from "@outturn/sidecar";
import { checkSink, closeSinks, type NamedSink, openSinks } from "@outturn/sinks";
import { repeatedFlagWarning } from "../config/flags.ts";
import { type ConfigFor, type ConfigSources, readConfig, rolesIn } from "../config/load.ts";
import type { Role } from "../config/schema.ts";
import { createLog } from "../log.ts";
import { checkCertificateFiles, checkPasswordFiles } from "../validate/credentials.ts";
import { checkFolder } from "../validate/folders.ts";
import { checkListeners, type WantedListener } from "../validate/listeners.ts";
import { describeSettings } from "../validate/print.ts";

const LABELS = { ok: "ok", note: "note", warn: "WARN", failed: "FAILED" };
const ROLES_OF = new Map<unknown, Role[]>([
  ["run", ["sidecar", "gateway"]],
  ["sidecar", ["sidecar"]],
  ["gateway", ["gateway"]],
]);
const NO_GATEWAY =
  "none is given, so `outturn sidecar` would push nothing. Give --gateway, or add --for run to check `outturn run`";

/** Checks that run at the same time. They are reported in this order. */
type Checks = Promise<Finding | Finding[]>[];

async function rolesFor(sources: ConfigSources): Promise<Role[]> {
  const command = sources.given.get("for");
  const roles = command === undefined ? await rolesIn(sources) : ROLES_OF.get(command);
  if (roles) return roles;
  throw new OutturnError("OUTTURN_CONFIG_INVALID", printable(`--for: "${command}" is not run, sidecar or gateway.`));
}

/** A check that throws has failed, and does not stop the others. */
async function about(subject: string, judge: () => Judgement | Promise<Judgement>): Promise<Finding> {
  try {
    return { subject, ...(await judge()) };
  } catch (error) {
    return { subject, level: "failed", message: messageOf(error) };
  }
}

function listenersOf(role: Role, { sidecar, gateway }: ConfigFor<Role>): WantedListener[] {
  const [named, witness] =
    role === "sidecar"
      ? [{ listen: sidecar.listen, admin: sidecar.admin }, sidecar.adminTls?.clientCa ? null : sidecar.admin]
      : [{ http: gateway.http, grpc: gateway.grpc }, gateway.tls?.clientCa ? null : gateway.http];
  return Object.entries(named).flatMap(([name, at]) => (at ? { role, name, at, witness } : []));
}

function sidecarChecks({ sidecar, health, access }: ConfigFor<"sidecar">, alone: boolean): Checks {
  const { state } = sidecar;
  const failed = (subject: string) => (error: unknown) => about(subject, () => Promise.reject(error));
  const noGateway: Finding[] = alone ? [{ level: "note", subject: "gateway", message: NO_GATEWAY }] : [];
  return [
    checkUpstream(sidecar, health.targets).catch(failed("upstream")),
    checkGateways(sidecar, access.ingestToken).then((found) => (found[0] ? found : noGateway), failed("gateway")),
    ...(state === undefined ? [] : [about(`state folder ${state}`, () => checkFolder(state, "--state"))]),
  ];
}

async function judgeData(data: string, inFleet: boolean): Promise<Judgement> {
  const folder = checkFolder(data, "--data");
  const store = await inspectStore(data, inFleet).catch((error) => {
    if (folder.level !== "failed") throw error;
  });
  // The gateway that holds the store may be another user's.
  if (store?.level === "note" && folder.level === "failed")
    return { ...store, message: `${store.message}. As for this user, the folder ${folder.message}` };
  if (folder.level === "failed") return folder;
  return store && (folder.level === "ok" || store.level === "failed") ? store : folder;
}

function gatewayChecks({ gateway: { data, from } }: ConfigFor<"gateway">, sinks: NamedSink[], log: Log): Checks {
  const folder = about(`data folder ${data}`, () => judgeData(data, from !== undefined));
  const fleet =
    from &&
    about(`Kafka at ${from.brokers.join(",")}`, () =>
      checkFleet(from, log).then(
        (message) => ({ level: "ok", message }),
        (error) => ({ level: "failed", message: withRemedy(messageOf(error), "--from", "gateway.from") }),
      ),
    );
  const receivers = sinks.map((sink) =>
    about(`sink ${sink.name}`, async () => {
      const { ok, warns, message } = await checkSink(sink);
      if (ok) return { level: warns ? "warn" : "ok", message };
      const section = `sinks.${sink.name}`;
      const address = `${section}.${sink.type === "kafka" ? "brokers" : "url"}`;
      return { level: "failed", message: sink.type === "module" ? message : withRemedy(message, address, section) };
    }),
  );
  return [folder, ...(fleet ? [fleet] : []), ...receivers];
}

function report({ level, subject, message }: Finding): void {
  console.log(printable(`${LABELS[level].padEnd(6)}  ${subject}: ${message}`));
  if (level === "failed") process.exitCode = 1;
}

/** Exits 2 for a bad configuration, and 1 if something will not work. It changes nothing. */
export async function validate(sources: ConfigSources): Promise<void> {
  const roles = await rolesFor(sources);
  const read = await readConfig(roles, sources);
  if (sources.given.has("print")) return console.log(describeSettings(read, sources.env).join("\n"));

  const { config } = read;
  const log = createLog("error");
  const sinks = roles.includes("gateway") ? await openSinks(config.sinks, { log, baseDir: process.cwd() }) : [];
  for (const flag of sources.repeated ?? []) console.log(`note    ${repeatedFlagWarning(flag)}`);
  console.log(`ok      the configuration of the ${roles.join(" and the ")}`);
  [...checkCertificateFiles(config, Date.now()), ...checkPasswordFiles(config)].forEach(report);
  if (!sources.given.has("offline")) {
    (await checkListeners(roles.flatMap((role) => listenersOf(role, config)))).forEach(report);
    const checks = [
      ...(roles.includes("sidecar") ? sidecarChecks(config, roles.length === 1 && !sources.given.has("for")) : []),
      ...(roles.includes("gateway") ? gatewayChecks(config, sinks, log) : []),
    ];
    for (const check of checks) [await check].flat().forEach(report);
  }
  await closeSinks(sinks, log);
}
