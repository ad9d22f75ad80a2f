// Under `run` the gateway has a process of its own, so that neither its long steps nor its end touch the traffic. A
// thread would not do: a fault in the store's native code ends the whole process, and its lock belongs to a process.
import { checkTokenChange, hasToken } from "@outturn/gateway/settings";
import { type BackoffPolicy, backoffMs, type Log, messageOf } from "@outturn/model";
import { type IncidentsReader, SIGNALS, type Start, type Started } from "./gateway-calls.ts";
import { GatewayProcess } from "./gateway-process.ts";

const BACKOFF: BackoffPolicy = { firstMs: 500, longestMs: 30_000 };
/** A gateway that ran this long has recovered, and the back-off starts over. */
const STEADY_MS = 60_000;

type Access = Start["config"]["access"];

/** A listener that was given any free port keeps the one that it got. */
function pinned<T extends { port: number }>(listener: T | null, url: string | undefined): T | null {
  return listener?.port === 0 && url ? { ...listener, port: Number(new URL(url).port) } : listener;
}

/** Keeps a gateway running, with the settings that it first had and the latest tokens. */
export class GatewaySupervisor {
  readonly incidents: IncidentsReader = {
    incidents: async (question) => {
      if (!this.#running) throw new Error("The gateway is not running.");
      return this.#running.call("incidents", question);
    },
  };
  readonly #log: Log;
  #start: Start;
  #running: GatewayProcess | undefined;
  /** Never rejects. */
  #restarting: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #failures = 0;
  #closing = false;

  constructor(start: Start, log: Log) {
    this.#start = start;
    this.#log = log;
  }

  /** A failure of the first start is the command's, and is not retried. */
  async start(): Promise<Started> {
    const started = await this.#launch();
    const { config } = this.#start;
    const { http, grpc } = config.gateway;
    const gateway = { ...config.gateway, http: pinned(http, started.urls.http), grpc: pinned(grpc, started.urls.grpc) };
    this.#start = { ...this.#start, config: { ...config, gateway }, local: started.local };
    // The gateway ignores them, but a sink module may listen.
    for (const signal of SIGNALS) process.on(signal, () => this.#running?.signal(signal));
    return started;
  }

  /** A gateway that is down reads its files when it starts. */
  async refreshFiles(): Promise<void> {
    await this.#running?.call("refreshFiles", undefined).catch(() => {});
  }

  checkAccess(next: Access): void {
    checkTokenChange(hasToken(this.#start.config.access), next);
  }

  async setTokens(access: Access): Promise<void> {
    this.#start = { ...this.#start, config: { ...this.#start.config, access } };
    await this.#restarting;
    // If it ends meanwhile, the next one starts with these.
    await this.#running?.call("setTokens", access).catch(() => {});
  }

  /** Starts a gateway that is down without waiting out the back-off, so that it can take the sidecar's last export. */
  async revive(): Promise<void> {
    await this.#restarting;
    if (!this.#running) await this.#restart();
  }

  async close(): Promise<void> {
    this.#closing = true;
    await this.#restarting;
    clearTimeout(this.#timer);
    const running = this.#running;
    await running?.close();
    const exit = await running?.ended;
    if (exit !== 0) process.exitCode = typeof exit === "number" ? exit : 1;
  }

  async #launch(): Promise<Started> {
    const child = new GatewayProcess();
    let started: Started;
    try {
      started = await child.call("start", this.#start);
    } catch (error) {
      await child.close().catch(() => {});
      const exit = await child.ended;
      // A signal to the whole group came before the process could ignore it.
      if (SIGNALS.some((signal) => signal === exit)) return this.#launch();
      throw error;
    }
    const beganMs = performance.now();
    this.#running = child;
    void child.ended.then((exit) => {
      this.#running = undefined;
      if (performance.now() - beganMs >= STEADY_MS) this.#failures = 0;
      this.#retry({ exit }, "the gateway ended, and will be started again. Traffic is still relayed and counted");
    });
    return started;
  }

  #retry(fields: object, message: string): void {
    if (this.#closing) return;
    const retryInMs = Math.round(backoffMs(BACKOFF, ++this.#failures));
    this.#log.error({ ...fields, retryInMs }, message);
    this.#timer = setTimeout(() => void this.#restart(), retryInMs);
  }

  #restart(): Promise<void> {
    clearTimeout(this.#timer);
    this.#restarting = this.#launch().then(
      () => this.#log.info({ pid: this.#running?.pid }, "the gateway is running again"),
      (error) => this.#retry({ cause: messageOf(error) }, "the gateway did not start, and will be tried again"),
    );
    return this.#restarting;
  }
}
