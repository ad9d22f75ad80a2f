import { type Log, messageOf, printable } from "@outturn/model";
import { clientTlsOptions, systemClock } from "@outturn/runtime";
import { namesIn } from "./names.ts";
import { authorizationOf, Misconfigured, prober } from "./probe.ts";
import { ProbeGate } from "./probe-gate.ts";
import { Probes } from "./probes.ts";
import { knobsOf } from "./remedies.ts";
import type { SidecarSettings } from "./settings.ts";

export interface PreflightResult {
  readonly ok: boolean;
  readonly message: string;
}

/** The result says all that a log line would. */
const SILENT: Log = { debug() {}, info() {}, warn() {}, error() {} };

function unanswered(error: unknown): PreflightResult {
  if (error instanceof Misconfigured) return { ok: false, message: error.message };
  return { ok: false, message: `no answer: ${printable(messageOf(error))}` };
}

/** Checks that the upstream answers, and that its reply has the cluster and node names. */
export function checkUpstream(settings: SidecarSettings): Promise<PreflightResult> {
  const done = new AbortController();
  const probes = new Probes(settings, SILENT, done.signal);
  const reply = probes.upstream("/").finally(() => done.abort());
  return reply.then(({ status, json }) => {
    const answered = `GET / answered ${status}`;
    if (!settings.engine) return { ok: status < 500, message: answered };
    const names = namesIn(json);
    if (names !== undefined) {
      const version = Object(json).version?.number ?? "unknown";
      return { ok: true, message: printable(`cluster ${names.cluster}, node ${names.node}, version ${version}`) };
    }
    if (status !== 401 && status !== 403) return { ok: false, message: `${answered}, with no cluster or node name` };
    const needless = !probes.hasCredentials && !!settings.cluster && !!settings.node;
    if (needless) return { ok: true, message: `${answered}, so only what needs no probe will work` };
    const remedy = status === 403 && probes.hasCredentials ? "Widen the role of --probe-user" : probes.passwordRemedy;
    return { ok: false, message: `${answered}. ${remedy}` };
  }, unanswered);
}

/** Checks that a gateway accepts this token. The export is empty, so nothing is stored. */
export function checkGateway(url: string, settings: SidecarSettings, token?: string): Promise<PreflightResult> {
  const { pathname, search } = new URL(url);
  const authorization = token ? `Bearer ${token}` : authorizationOf(url);
  const tls = /^https:/i.test(url) ? clientTlsOptions(settings.gatewayTls) : undefined;
  const knobs = knobsOf("--gateway", "sidecar.gatewayTls");
  const send = prober({ url, knobs, authorization: () => authorization, tls: () => tls }, new AbortController().signal);
  const post = new ProbeGate(send, systemClock, settings.probe.timeout).probe;
  const target = pathname.replace(/(\/v1\/metrics)?\/?$/, "/v1/metrics") + search;
  return post(target, { method: "POST", body: {} }).then(({ status }) => {
    if (status >= 200 && status < 300) return { ok: true, message: "takes exports" };
    const remedy = status === 401 || status === 403 ? ", so check the ingest token" : "";
    return { ok: false, message: `an export was answered ${status}${remedy}` };
  }, unanswered);
}
