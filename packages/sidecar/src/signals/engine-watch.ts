import { failureOf, type Verdict } from "@outturn/model";
import type { CountRecorder } from "@outturn/opensearch";
import { type Clock, pause } from "@outturn/runtime";
import type { Probe, ProbeOptions } from "../probe.ts";
import type { StatsSnapshot } from "../relay/stats-snapshot.ts";
import { ClusterWatch } from "./cluster-watch.ts";
import type { EngineGauges } from "./gauges.ts";
import type { Liveness } from "./liveness.ts";

const STEP_MS = 500;
/** A node that owes a reply, and has said nothing for this long, is asked whether it is there. */
const PING_AFTER_QUIET_MS = 2000;
/** A look comes sooner than this, unless the gate holds it back. */
const PING_IDLE_AFTER_MS = 35_000;
/** Long, so that a frozen node does not wake to a heap of pings. */
const PING_TIMEOUT_MS = 30_000;
/** Requests that wait are news after this long without any. */
const WAITS_ARE_NEWS_AFTER_MS = 60_000;
/** The failures below 500 that a sick cluster causes. A client that leaves may have waited for a lost shard. */
const CLUSTER_TROUBLE = new Set(["shard_unavailable", "node_unreachable", "timed_out", "client_left"]);

export interface EngineWatchOptions {
  readonly probe: Probe;
  /** It must be watching what `probe` sends. */
  readonly liveness: Liveness;
  readonly gauges: EngineGauges;
  readonly clock: Clock;
  traffic(): StatsSnapshot;
  /** Opens a connection and sends nothing. Resolves with the error, if there is one. */
  connect(): Promise<Error | undefined>;
  /** Whether clients are refused because the upstream is down, so that no request shows it. */
  refusing(): boolean;
  /** Called when a gauge has changed. */
  onNews(): void;
}

/** Finds out what replies cannot tell: whether the node answers at all, and how it sees its cluster. */
export class EngineWatch {
  readonly #options: EngineWatchOptions;
  readonly #cluster: ClusterWatch;
  #replyBytes = 0;
  #waitedAtMs = Number.NEGATIVE_INFINITY;
  #pingedAtMs = Number.NEGATIVE_INFINITY;
  #pinging = false;
  #clientGot502 = false;

  constructor(options: EngineWatchOptions) {
    this.#options = options;
    this.#cluster = new ClusterWatch(options.probe, options.clock);
  }

  /** Wraps a recorder, to learn of trouble from the traffic. */
  watching({ request, item, ...rest }: CountRecorder): CountRecorder {
    return {
      ...rest,
      request: (action, verdict, seconds): void => {
        request(action, verdict, seconds);
        if (verdict.outcome !== "success") this.#noteFailure(verdict);
      },
      item: (action, operation, index, verdict, count): void => {
        item(action, operation, index, verdict, count);
        if (verdict.outcome !== "success") this.#noteFailure(verdict);
      },
    };
  }

  async run(stopping: AbortSignal): Promise<void> {
    for (;;) {
      await pause(this.#options.clock, STEP_MS, stopping);
      if (stopping.aborted) return;
      this.#step();
    }
  }

  #noteFailure(verdict: Verdict): void {
    const { cause } = failureOf(verdict);
    if (cause === "engine_unreachable") this.#clientGot502 = true;
    if (verdict.status >= 500 || CLUSTER_TROUBLE.has(cause)) this.#cluster.noteTrouble();
  }

  #step(): void {
    const { liveness, traffic, refusing, clock } = this.#options;
    const { bytes, gauges, waiting } = traffic();
    if ((bytes.reply ?? 0) > this.#replyBytes) liveness.heard();
    this.#replyBytes = bytes.reply ?? 0;
    liveness.step();
    if (waiting.indexing || waiting.searching) this.#noteWaits();

    const owesReply = (gauges.requestsInFlight ?? 0) > 0 || this.#cluster.looking;
    const quietMs = Math.min(liveness.quietMs, clock.elapsed() - this.#pingedAtMs);
    const overdue = quietMs >= (owesReply ? PING_AFTER_QUIET_MS : PING_IDLE_AFTER_MS);
    // While clients get replies, a 502 among them needs no ping.
    const unreachable = liveness.refused || refusing() || (this.#clientGot502 && liveness.quietMs >= STEP_MS);
    if (liveness.state !== "up" || overdue || unreachable) void this.#ping();

    if (liveness.state !== "up") this.#cluster.forget();
    else if (!this.#pinging) void this.#cluster.lookIfDue().then(() => this.#show());
    this.#show();
  }

  #noteWaits(): void {
    const now = this.#options.clock.elapsed();
    if (now - this.#waitedAtMs >= WAITS_ARE_NEWS_AFTER_MS) this.#options.onNews();
    this.#waitedAtMs = now;
    this.#cluster.noteTrouble();
  }

  async #ping(): Promise<void> {
    if (this.#pinging) return;
    const { probe, liveness, connect, clock } = this.#options;
    this.#pingedAtMs = clock.elapsed();
    this.#pinging = true;
    this.#clientGot502 = false;
    const isRefused = async (options: ProbeOptions): Promise<boolean> =>
      (await probe("/", { ...options, timeoutMs: PING_TIMEOUT_MS }).catch(() => undefined))?.status === 401;
    // After a 401 the gate only repeats it, for minutes. The Security plugin lets OPTIONS pass with no login.
    const isHeld = (await isRefused({ evenIfForbidden: true })) && liveness.quietMs >= STEP_MS;
    // A proxy may refuse that too. A bare connection is no failed login anywhere, and still finds a dead node.
    if (isHeld && (await isRefused({ method: "OPTIONS", anonymous: true }))) {
      const error = await connect();
      if (error === undefined) liveness.accepted();
      else liveness.failed(error);
    }
    this.#pinging = false;
  }

  #show(): void {
    const { gauges, liveness, onNews } = this.#options;
    if (gauges.show(liveness.state, this.#cluster.view)) onNews();
  }
}
