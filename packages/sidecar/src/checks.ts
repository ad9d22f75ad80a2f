import { messageOf, printable } from "@outturn/model";
import { namesIn } from "./names.ts";
import { prober, upstreamTarget } from "./probe.ts";
import type { SidecarSettings } from "./settings.ts";

export interface PreflightResult {
  readonly ok: boolean;
  readonly message: string;
}

function unanswered(error: unknown): PreflightResult {
  return { ok: false, message: `no answer: ${printable(messageOf(error))}` };
}

/** Checks that the upstream answers, and that its reply has the cluster and node names. */
export function checkUpstream(settings: SidecarSettings): Promise<PreflightResult> {
  return prober(upstreamTarget(settings))("/").then(({ status, json }) => {
    const answered = `GET / answered ${status}`;
    if (!settings.engine) return { ok: status < 500, message: answered };
    const names = namesIn(json);
    if (names !== undefined) {
      const version = Object(json).version?.number ?? "unknown";
      return { ok: true, message: printable(`cluster ${names.cluster}, node ${names.node}, version ${version}`) };
    }
    if (status !== 401 && status !== 403) return { ok: false, message: `${answered}, with no cluster or node name` };
    const { authorization } = upstreamTarget(settings);
    const needless = !authorization && !new URL(settings.upstream).username && !!settings.cluster && !!settings.node;
    const remedy = needless ? "so only what needs no probe will work" : "so check the credentials under sidecar.probe";
    return { ok: needless, message: `${answered}, ${remedy}` };
  }, unanswered);
}

/** Checks that a gateway accepts this token. The export is empty, so nothing is stored. */
export function checkGateway(url: string, settings: SidecarSettings, token?: string): Promise<PreflightResult> {
  const { pathname, search } = new URL(url);
  const authorization = token ? `Bearer ${token}` : undefined;
  const post = prober({ url, authorization, tls: settings.gatewayTls, timeoutMs: settings.probe.timeout });
  const target = pathname.replace(/(\/v1\/metrics)?\/?$/, "/v1/metrics") + search;
  return post(target, { method: "POST", body: {} }).then(({ status }) => {
    if (status >= 200 && status < 300) return { ok: true, message: "takes exports" };
    const remedy = status === 401 || status === 403 ? ", so check the ingest token" : "";
    return { ok: false, message: `an export was answered ${status}${remedy}` };
  }, unanswered);
}
