import { type Log, LogOnce } from "@outturn/model";
import { systemClock, type WatchedFiles, watchClientTls, watchSecret } from "@outturn/runtime";
import type { ClientTls } from "@outturn/runtime/settings";
import { authorizationOf, Misconfigured, type Probe, type ProbeTarget, prober } from "./probe.ts";
import { ProbeGate } from "./probe-gate.ts";
import { knobsOf, type TlsKnobs, UPSTREAM_KNOBS } from "./remedies.ts";
import type { SidecarSettings } from "./settings.ts";
import { Liveness } from "./signals/liveness.ts";

type Credentials = SidecarSettings["probe"];

/**
 * The source of every request that the sidecar makes of its own, each through a `ProbeGate`. Only the primary process
 * has one: workers make no such requests.
 */
export class Probes {
  /** Asks the upstream, with the credentials and certificates that hold just now. */
  readonly upstream: Probe;
  /** What the probes that were sent to the upstream have shown of it. */
  readonly liveness: Liveness = new Liveness(systemClock);
  readonly #settings: SidecarSettings;
  readonly #log: Log;
  readonly #logOnce: LogOnce;
  readonly #closing: AbortSignal;
  readonly #gate: ProbeGate;
  /** By origin and credentials. */
  readonly #targetGates = new Map<string, ProbeGate>();
  #passwordFile: WatchedFiles<string> | undefined;
  #authorization: string | undefined;

  constructor(settings: SidecarSettings, log: Log, closing: AbortSignal) {
    const { upstream: url, upstreamTls, probe } = settings;
    this.#settings = settings;
    this.#log = log;
    this.#logOnce = new LogOnce(log);
    this.#closing = closing;
    const knobs = probe.tls ? knobsOf("--upstream", "sidecar.probe.tls") : UPSTREAM_KNOBS;
    const authorization = (): string | undefined => this.#authorization;
    const watching = (send: Probe): Probe => this.#logging(this.liveness.watching(send));
    this.#gate = this.#gateTo({ url, knobs, authorization }, probe.tls ?? upstreamTls, watching);
    const prefix = settings.pathPrefix?.replace(/\/$/, "") ?? "";
    this.upstream = (target, options) => this.#gate.probe(prefix + target, options);
    this.configure(probe);
  }

  get hasCredentials(): boolean {
    return this.#authorization !== undefined;
  }

  /** Takes up the user and password, or the whole header. */
  configure(credentials: Credentials): void {
    const options = { setting: "sidecar.probe.passwordFile", log: this.#log, signal: this.#closing };
    const file = credentials.passwordFile === undefined ? undefined : watchSecret(credentials.passwordFile, options);
    this.#passwordFile?.close();
    this.#passwordFile = file;
    file?.onChange((password) => this.#use({ ...credentials, password }));
    this.#use({ ...credentials, password: file?.value ?? credentials.password });
    this.#gate.retryForbidden();
  }

  /** Asks a health target. Targets on the upstream with the same credentials spend the same budget. */
  target(id: string, url: string, tls: ClientTls | undefined): Probe {
    const { origin } = new URL(url);
    const authorization = authorizationOf(url);
    const onUpstream = origin === new URL(this.#settings.upstream).origin;
    const key = JSON.stringify(onUpstream ? [authorization, tls] : id);
    const knobs = knobsOf(`the url of the health target ${id}`, "the target's tls");
    const gate = this.#targetGates.get(key) ?? this.#gateTo({ url, knobs, authorization: () => authorization }, tls);
    this.#targetGates.set(key, gate);
    return (target, options) =>
      (onUpstream && !tls && authorization === this.#authorization ? this.#gate : gate).probe(target, options);
  }

  #gateTo(
    target: Pick<ProbeTarget, "url" | "authorization"> & { knobs: TlsKnobs },
    tls: ClientTls | undefined,
    wrap = (send: Probe): Probe => send,
  ): ProbeGate {
    const options = { setting: target.knobs.section, log: this.#log, signal: this.#closing };
    const files = /^https:/i.test(target.url) ? watchClientTls(tls, options) : undefined;
    const send = prober({ ...target, tls: () => files?.value }, this.#closing);
    const gate = new ProbeGate(wrap(send), systemClock, this.#settings.probe.timeout);
    // A client certificate is a credential too.
    if (tls?.cert) files?.onChange(() => gate.credentialsChanged());
    return gate;
  }

  #use(credentials: Credentials): void {
    const authorization = authorizationOf(this.#settings.upstream, credentials);
    if (authorization === this.#authorization) return;
    this.#authorization = authorization;
    this.#gate.credentialsChanged();
  }

  #logging(send: Probe): Probe {
    return async (target, options) => {
      const cause = this.#authorization;
      const reply = await send(target, options).catch((error) => {
        if (error instanceof Misconfigured)
          this.#logOnce.began("tls", `the upstream cannot be used: ${error.message}`, { cause: error.message });
        throw error;
      });
      const { status } = reply;
      this.#logOnce.ended("tls", "the upstream can be used now");
      if (options?.anonymous) return reply;
      if (status === 401) {
        const message = `the upstream refuses the sidecar's own requests, which now pause. ${this.passwordRemedy}`;
        this.#logOnce.began("401", message, { fields: { status }, cause: cause ?? "" });
      } else if (status < 400) this.#logOnce.ended("401", "the upstream accepts the sidecar's own requests");
      if (status === 403) {
        // Up to the first index or plugin name, so that these do not each get a line.
        const path = /^(\/_\w+)+/.exec(target.slice(target.indexOf("/_")))?.[0] ?? "/";
        const message =
          "the upstream forbids one of the sidecar's own requests. Widen the role of --probe-user: " +
          "`outturn validate` with the same flags names each permission that it lacks";
        this.#logOnce.began(`403 ${path}`, message, { fields: { status, path } });
      }
      return reply;
    };
  }

  /** What to do about a 401. */
  get passwordRemedy(): string {
    const password = this.#passwordFile ? "sidecar.probe.passwordFile" : "OUTTURN_PROBE_PASSWORD (sidecar.probe)";
    return `${this.hasCredentials ? "Check" : "Give"} --probe-user and ${password}`;
  }
}
