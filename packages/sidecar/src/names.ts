import { hostname } from "node:os";
import { type BackoffPolicy, backoffMs, type Log, messageOf } from "@outturn/model";
import { pause, systemClock } from "@outturn/runtime";
import type { Probe } from "./probe.ts";

export interface NodeNames {
  readonly cluster: string;
  readonly node: string;
}

const BACKOFF: BackoffPolicy = { firstMs: 50, longestMs: 1000 };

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

/** Retries `GET /` until the upstream answers. Undefined if the answer has no names, or if `closing` aborts first. */
export async function learnNames(probe: Probe, log: Log, closing: AbortSignal): Promise<NodeNames | undefined> {
  for (let attempt = 1; !closing.aborted; attempt++) {
    try {
      const { status, json } = await probe("/");
      if (status >= 500 || status === 429) throw new Error(`GET / answered ${status}`);
      const names = namesIn(json);
      if (names !== undefined) return names;
      const remedy = status === 401 || status === 403 ? "Give credentials under sidecar.probe, or" : "Please";
      log.warn({ status }, `the upstream does not tell its names. ${remedy} set --cluster and --node`);
      return undefined;
    } catch (error) {
      if (attempt === 1 && !closing.aborted) {
        log.warn({ cause: messageOf(error) }, "waiting for the upstream to tell its cluster and node names");
      }
    }
    await pause(systemClock, backoffMs(BACKOFF, attempt), closing);
  }
  return undefined;
}
