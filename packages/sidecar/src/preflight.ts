// What `outturn validate` asks of the servers that a sidecar would call. Nothing is stored in any of them.
import type { X509Certificate } from "node:crypto";
import { isIP } from "node:net";
import { connect } from "node:tls";
import { environmentNames, pushSettings } from "@outturn/instrumentation";
import { type Log, messageOf, printable } from "@outturn/model";
import { checkPermissions } from "@outturn/opensearch";
import { clientTlsOptions, type Finding, type Judgement, judgeDates, systemClock, withRemedy } from "@outturn/runtime";
import { withoutSecrets } from "@outturn/runtime/settings";
import type { SidecarHealthSettings } from "./health/health.ts";
import { namesIn } from "./names.ts";
import { authorizationOf, Misconfigured, type ProbeReply, prober } from "./probe.ts";
import { ProbeGate } from "./probe-gate.ts";
import { Probes } from "./probes.ts";
import { withOtelFiles } from "./push-credentials.ts";
import { endpointOf } from "./relay/happy-eyeballs.ts";
import { knobsOf, outgoingTlsRemedy, UPSTREAM_KNOBS } from "./remedies.ts";
import type { SidecarSettings } from "./settings.ts";

type HealthTargets = SidecarHealthSettings["targets"];

/** The findings say all that a log line would. */
const SILENT: Log = { debug() {}, info() {}, warn() {}, error() {} };
const ONE_TRY = "It was tried only once, since repeated failures can lock this address out";

function unanswered(error: unknown, address: string, section: string): Judgement {
  if (error instanceof Misconfigured) return { level: "failed", message: error.message };
  return { level: "failed", message: withRemedy(`no answer: ${messageOf(error)}`, address, section) };
}

function judgeRoot({ status, json }: ProbeReply, settings: SidecarSettings, probes: Probes): Judgement {
  const answered = `GET / answered ${status}`;
  if (status >= 500) return { level: "failed", message: `${answered}. See the upstream's log` };
  if (!settings.engine) return { level: "ok", message: answered };
  const names = namesIn(json);
  if (names !== undefined) {
    const version = Object(json).version?.number ?? "unknown";
    return { level: "ok", message: printable(`cluster ${names.cluster}, node ${names.node}, version ${version}`) };
  }
  if (status !== 401 && status !== 403) {
    const remedy = "Point --upstream at the engine's HTTP port, or set sidecar.pathPrefix or sidecar.engine: false";
    return { level: "failed", message: `${answered}, with no cluster or node name. ${remedy}` };
  }
  const { cluster = environmentNames().cluster, node = environmentNames().node } = settings;
  if (!probes.hasCredentials && cluster && node)
    return { level: "warn", message: `${answered}, so only what needs no probe will work. ${probes.passwordRemedy}` };
  const remedy =
    status === 403 && probes.hasCredentials
      ? "Widen the role of --probe-user: it lacks cluster:monitor/main, for the cluster's and the node's names"
      : `${probes.passwordRemedy}. ${ONE_TRY}`;
  return { level: "failed", message: `${answered}. ${remedy}` };
}

/** Shakes hands as a relayed connection would, which `probe.tls` has no part in. It sends no request. */
function checkHandshake({ upstream, upstreamTls, probe }: SidecarSettings): Promise<Judgement> {
  const { host, port } = endpointOf(new URL(upstream));
  return new Promise((resolve) => {
    const socket = connect({ host, port, ...(!isIP(host) && { servername: host }), ...clientTlsOptions(upstreamTls) });
    let certificate: X509Certificate | undefined;
    let failure: unknown = new Error(`no whole reply in ${probe.timeout} ms`);
    socket.setTimeout(probe.timeout, () => socket.destroy());
    socket.on("error", (error) => (failure = error));
    // In TLS 1.3 a server refuses a client's certificate only after the handshake, so wait for its last word.
    socket.on("secureConnect", () => {
      certificate = socket.getPeerX509Certificate();
      socket.resume().end();
    });
    socket.on("close", () => {
      const remedy = outgoingTlsRemedy(failure, UPSTREAM_KNOBS);
      if (remedy) return resolve({ level: "failed", message: remedy });
      if (!certificate) return resolve(unanswered(failure, "--upstream", "sidecar"));
      const { level, message } = judgeDates(certificate, Date.now());
      if (upstreamTls?.rejectUnauthorized !== false) return resolve({ level, message: `its certificate ${message}` });
      resolve({ level: "warn", message: "any certificate is accepted. Give --upstream-ca, and leave verification on" });
    });
  });
}

/** The sidecar runs without a target, and reports it as RED. So none of this is a failure. */
async function checkTarget({ id, url, tls }: HealthTargets[number], probes: Probes): Promise<Finding> {
  const subject = `health target ${id}`;
  try {
    const { status } = await probes.target(id, url, tls)(`${new URL(url).pathname.replace(/\/$/, "")}/api/status`);
    if (status !== 401 && status !== 403) return { level: "ok", subject, message: "answers" };
    return { level: "warn", subject, message: `answered ${status}. Check the user and password in its url` };
  } catch (error) {
    return { ...unanswered(error, "its url", "health.targets"), level: "warn", subject };
  }
}

/** Checks the upstream's TLS, the probe user's credentials and permissions, and the health targets. */
export async function checkUpstream(settings: SidecarSettings, targets: HealthTargets = []): Promise<Finding[]> {
  const done = new AbortController();
  const probes = new Probes(settings, SILENT, done.signal);
  const subject = `upstream ${withoutSecrets(settings.upstream)}`;
  const findings: Finding[] = [];
  let refused = false;
  try {
    const reply = await probes.upstream("/");
    refused = reply.status === 401;
    findings.push({ subject, ...judgeRoot(reply, settings, probes) });
    if (/^https:/i.test(settings.upstream))
      findings.push({ subject: "TLS to the upstream", ...(await checkHandshake(settings)) });
    if (settings.engine && (namesIn(reply.json) || (reply.status === 403 && probes.hasCredentials)))
      findings.push(...(await checkPermissions(probes.upstream, { pressure: settings.pressure.mode !== "off" })));
  } catch (error) {
    findings.push({ subject, ...unanswered(error, "--upstream", "sidecar") });
  }
  // A target may be the upstream itself, or pass its login on to it as Dashboards does.
  if (!refused) findings.push(...(await Promise.all(targets.map((target) => checkTarget(target, probes)))));
  done.abort();
  return findings;
}

function judgeExport({ status, json }: ProbeReply): Judgement {
  if (status >= 200 && status < 300) return { level: "ok", message: "takes exports" };
  const { message, error } = Object(json);
  const said = message ?? error?.reason;
  let remedy = "Point --gateway at the gateway's --http listener";
  if (status === 401 || status === 403) remedy = "Give OUTTURN_INGEST_TOKEN the gateway's ingest token";
  else if (status === 429 || status >= 500) remedy = "See the gateway's log";
  const words = typeof said === "string" ? ` (${said.slice(0, 200)})` : "";
  return { level: "failed", message: `an export was answered ${status}${words}. ${remedy}` };
}

/** Sends an empty export to each gateway that the sidecar would push to, those of the OTEL_* variables included. */
export async function checkGateways(settings: SidecarSettings, token?: string): Promise<Finding[]> {
  if (settings.gateway.length === 0 && !environmentNames().gateway) return [];
  const faults: Finding[] = [];
  const options = { ...(settings.gateway.length > 0 && { gateway: settings.gateway }), ...(token && { token }) };
  const { endpoints, headers } = pushSettings(options, (message) =>
    faults.push({ level: "warn", subject: "the push", message }),
  );
  const knobs = knobsOf("--gateway", "sidecar.gatewayTls");
  const checks = endpoints.map(async ({ href: url, protocol, pathname, search }): Promise<Finding> => {
    const tls = protocol === "https:" ? clientTlsOptions(withOtelFiles(settings.gatewayTls)) : undefined;
    const authorization = (): string | undefined => headers.authorization ?? authorizationOf(url);
    const send = prober({ url, knobs, headers, authorization, tls: () => tls }, new AbortController().signal);
    const judgement = await new ProbeGate(send, systemClock, settings.probe.timeout)
      .probe(pathname + search, { method: "POST", body: {} })
      .then(judgeExport, (error) => unanswered(error, "--gateway", "sidecar"));
    return { subject: `gateway ${withoutSecrets(url).replace("/v1/metrics", "")}`, ...judgement };
  });
  return [...faults, ...(await Promise.all(checks))];
}
