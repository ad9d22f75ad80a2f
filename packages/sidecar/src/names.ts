import { hostname } from "node:os";
import { type BackoffPolicy, backoffMs, type Log, messageOf } from "@outturn/model";
import { type Clock, pause } from "@outturn/runtime";
import { Misconfigured, type Probe } from "./probe.ts";

export interface NodeNames {
  readonly cluster: string;
  readonly node: string;
}

const BACKOFF: BackoffPolicy = { firstMs: 50, longestMs: 1000 };
const RECHECK_MS = 5000;
const CONFIRM_MS = 250;
/** How many answers in a row make a new name. Behind a balancer, each answer may be another node's. */
const CONFIRMATIONS = 8;
/** The same once the answers have been seen to vary, at the slower pace: five minutes. */
const CONFIRMATIONS_BEHIND_BALANCER = 60;

/** The names to use when the upstream does not report its own. */
export function fallbackNames(upstream: string): NodeNames {
  const url = new URL(upstream);
  const local = /^(localhost|127\.[\d.]+|\[::1\])$/.test(url.hostname);
  return { cluster: "unnamed", node: local ? hostname() : url.host };
}

export function namesIn(json: unknown): NodeNames | undefined {
  const { cluster_name: cluster, name: node } = Object(json);
  return typeof cluster === "string" && typeof node === "string" && cluster && node ? { cluster, node } : undefined;
}

export interface NameWatch {
  readonly probe: Probe;
  /** These stand whatever the upstream says. */
  readonly given: { readonly cluster: string | undefined; readonly node: string | undefined };
  readonly log: Log;
  readonly clock: Clock;
  readonly closing: AbortSignal;
  /** Gets the names when they are learned and when they change. Undefined if the first answer has none. */
  onNames(names: NodeNames | undefined): void;
}

/** Asks `GET /` until `closing` aborts. */
export async function followNames(watch: NameWatch): Promise<void> {
  const first = await learnNames(watch);
  if (first !== undefined) await followRenames(first, watch);
}

function namesFrom(json: unknown, { given }: NameWatch): NodeNames | undefined {
  const told = namesIn(json);
  return told && { cluster: given.cluster ?? told.cluster, node: given.node ?? told.node };
}

async function learnNames(watch: NameWatch): Promise<NodeNames | undefined> {
  const { probe, log, clock, closing } = watch;
  let answered = false;
  for (let attempt = 1; !closing.aborted; attempt++) {
    let waitMs = backoffMs(BACKOFF, attempt);
    try {
      const { status, json } = await probe("/");
      if (status >= 500 || status === 429) throw new Error(`GET / answered ${status}`);
      const names = namesFrom(json, watch);
      if (names !== undefined || !answered) watch.onNames(names);
      if (names !== undefined) return names;
      // The gate holds a refused probe back and has logged the remedy, so asking again costs the cluster nothing.
      const refused = status === 401 || status === 403;
      if (!refused && !answered)
        log.warn({ status }, "the upstream does not tell its names. Please set --cluster and --node");
      waitMs = refused ? CONFIRM_MS : RECHECK_MS;
      answered = true;
    } catch (error) {
      if (attempt === 1 && !closing.aborted && !(error instanceof Misconfigured)) {
        log.warn({ cause: messageOf(error) }, "waiting for the upstream to tell its cluster and node names");
      }
    }
    await pause(clock, waitMs, closing);
  }
  return undefined;
}

async function followRenames(first: NodeNames, watch: NameWatch): Promise<void> {
  const { probe, log, clock, closing } = watch;
  let current = JSON.stringify(first);
  let last = current;
  let inARow = 0;
  let balanced = false;
  let waitMs = RECHECK_MS;
  for (;;) {
    await pause(clock, waitMs, closing);
    if (closing.aborted) return;
    const reply = await probe("/").catch(() => undefined);
    const names = namesFrom(reply?.json, watch);
    // A node takes a new name by a restart, so look sooner while it is away.
    waitMs = reply === undefined ? BACKOFF.longestMs : RECHECK_MS;
    if (names === undefined) continue;
    const seen = JSON.stringify(names);
    if (seen !== last && last !== current && !balanced) {
      balanced = true;
      log.warn({}, "the upstream answers under several names, as a load balancer does. Set --node");
    }
    inARow = seen === last ? inARow + 1 : 1;
    last = seen;
    if (seen === current) continue;
    if (inARow >= (balanced ? CONFIRMATIONS_BEHIND_BALANCER : CONFIRMATIONS)) {
      current = seen;
      watch.onNames(names);
    } else if (!balanced) waitMs = CONFIRM_MS;
  }
}
