import { type CheckType, type HealthResult, type HealthTiming, messageOf, type TriggerType } from "@outturn/model";
import { type Check, type CheckReply, type Finding, findingOf, isWaiting, judge } from "./check.ts";

export interface CheckOptions {
  readonly version?: string | undefined;
  /** Says whether the component is alive and ready. Without one, it is GREEN while its process runs. */
  readonly check?: Check | undefined;
  /** Says whether it has started. By default `check` does. */
  readonly startup?: Check | undefined;
  /** Other components of this node. One that is RED, or missing, makes this one YELLOW. */
  readonly dependsOn?: readonly string[] | undefined;
  /** Marks an expensive check: for `deepIntervalSeconds` after it runs, its last result is reused. */
  readonly deep?: boolean | undefined;
}

export const CHECK_KEYS: Readonly<Record<keyof CheckOptions, true>> = {
  version: true,
  check: true,
  startup: true,
  dependsOn: true,
  deep: true,
};

/** The manual run that a result answers, and how many plugins the node checks in it. */
export interface ManualRun {
  readonly id: string;
  readonly size: number;
}

/** What a plugin needs of the monitor that holds it. */
export interface PluginHost {
  readonly timing: HealthTiming;
  stateOf(dependency: string): string;
  report(result: HealthResult, previous: HealthResult | undefined, run: ManualRun | undefined): void;
}

interface Ping {
  readonly type: CheckType;
  readonly finding: Finding;
  readonly asked: string;
  readonly seconds: number;
  readonly throttled?: boolean;
}

const BASIC: Check = () => ({ description: "The process runs. The component has no check of its own." });

function failure(error: unknown): CheckReply {
  try {
    return { message: "Error", description: messageOf(error) };
  } catch {
    // Anything can be thrown, also a value that has no text.
    return { message: "Error" };
  }
}

async function ping(check: Check, type: CheckType, timeoutMs: number): Promise<Ping> {
  const asked = new Date().toISOString();
  const began = performance.now();
  const deadline = new AbortController();
  const finding = await new Promise<Finding>((resolve) => {
    const timer = setTimeout(() => {
      const description = `No answer in ${timeoutMs} ms.`;
      resolve(findingOf({ message: "Error", statusCode: 504, description }, type));
      deadline.abort(new Error(description));
    }, timeoutMs).unref();
    (async () => findingOf(await check({ type, signal: deadline.signal }), type))()
      .catch((error) => findingOf(failure(error), type))
      .then(resolve)
      .finally(() => clearTimeout(timer));
  });
  return { type, finding, asked, seconds: Math.round((performance.now() - began) * 1000) / 1e6 };
}

/** The checks of one plugin on this node. Only one runs at a time, and concurrent callers share its result. */
export class Plugin {
  readonly id: string;
  readonly options: CheckOptions;
  latest: HealthResult | undefined;
  latestStartup: HealthResult | undefined;
  /** The states of its dependencies when `latest` was evaluated. */
  assumed: ReadonlyMap<string, string> = new Map();
  readonly #host: PluginHost;
  #running: Promise<Ping> | undefined;
  #last: Ping | undefined;
  #ranAt = Number.NEGATIVE_INFINITY;
  #pings = 0;
  #nextPing: NodeJS.Timeout | undefined;
  #stopped = false;

  constructor(id: string, options: CheckOptions, host: PluginHost) {
    this.id = id;
    this.options = options;
    this.#host = host;
  }

  /** A check is running or a retry is scheduled, so the periodic check can be skipped. */
  get busy(): boolean {
    return this.#running !== undefined || this.#nextPing !== undefined;
  }

  async check(type: CheckType, trigger: TriggerType, run?: ManualRun, timeoutMs = Infinity): Promise<HealthResult> {
    const { timing } = this.#host;
    const last = this.#last;
    const waiting = last !== undefined && isWaiting(last.finding.message);
    const recent = performance.now() - this.#ranAt < timing.deepIntervalSeconds * 1000;
    if (last && this.options.deep && recent && !(waiting && trigger !== "Manual")) {
      return this.#publish({ ...last, type, throttled: true }, trigger, run);
    }
    // A component that is still starting is not alive yet, whatever its liveness check would say.
    const due = waiting && last.type === "Startup" ? "Startup" : type;
    this.#running ??= this.#ping(due, trigger, Math.min(timeoutMs, timing.requestTimeOutSeconds * 1000));
    return this.#publish(await this.#running, trigger, run);
  }

  /** Evaluates and reports the last result again, after a dependency changed state. */
  reconsider(trigger: TriggerType, run: ManualRun | undefined): void {
    if (this.#last && !this.#running) this.#publish(this.#last, trigger, run);
  }

  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#nextPing);
  }

  async #ping(type: CheckType, trigger: TriggerType, timeoutMs: number): Promise<Ping> {
    const { check = BASIC, startup = check } = this.options;
    const { pingWaitSeconds, maxPingLimit } = this.#host.timing;
    const answer = await ping(type === "Startup" ? startup : check, type, timeoutMs);
    const waited = this.#last !== undefined && isWaiting(this.#last.finding.message);
    // Manual checks do not count toward `maxPingLimit`, so that they cannot shorten the time a component has to start.
    this.#pings = waited ? this.#pings + Number(trigger !== "Manual") : 1;
    this.#last = answer;
    this.#ranAt = performance.now();
    this.#running = undefined;
    if (!isWaiting(answer.finding.message) || this.#pings >= maxPingLimit || this.#stopped) {
      clearTimeout(this.#nextPing);
      this.#nextPing = undefined;
    } else {
      this.#nextPing ??= setTimeout(() => {
        this.#nextPing = undefined;
        void this.check(type, trigger === "Manual" ? "Time-Based" : trigger);
      }, pingWaitSeconds * 1000).unref();
    }
    return answer;
  }

  #publish({ type, finding, asked, seconds, throttled }: Ping, trigger: TriggerType, run?: ManualRun): HealthResult {
    const previous = this.latest;
    const { message, trouble } = finding;
    const components = (this.options.dependsOn ?? []).map((id) => [id, this.#host.stateOf(id)] as const);
    const judgement = judge(finding, components, this.#pings, this.#host.timing.maxPingLimit);
    // The gateway orders a plugin's results by their time, so no two may share a millisecond.
    const ahead = previous ? Date.parse(previous.timestamp) + 1 - Date.now() : 0;
    const timestamp = new Date(Date.now() + (ahead > 0 && ahead < 1000 ? ahead : 0)).toISOString();
    const alive = message !== "Error";
    const ready = alive && !isWaiting(message);
    const result: HealthResult = {
      timestamp,
      pluginId: this.id,
      healthCheckType: type,
      triggerType: trigger,
      pingCount: this.#pings,
      requestTimestamp: asked,
      responseTime: seconds,
      statusCode: finding.statusCode,
      pluginVersion: finding.version ?? this.options.version ?? previous?.pluginVersion,
      responseMessage: message,
      ...judgement,
      customMessage: { ...finding.customMessage, ...(trouble && { trouble }), ...(throttled && { throttled }) },
      startupTime: previous?.startupTime ?? (ready ? asked : null),
      lastAlive: alive ? asked : (previous?.lastAlive ?? null),
      lastReady: ready ? asked : (previous?.lastReady ?? null),
    };
    this.latest = result;
    this.assumed = new Map(components);
    if (type === "Startup") this.latestStartup = result;
    if (!this.#stopped) this.#host.report(result, previous, run);
    return result;
  }
}
