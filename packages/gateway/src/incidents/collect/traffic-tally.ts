import { type Attributes, isFailure, METRICS, type Outcome } from "@outturn/model";
import { actionKey, type FailureCount, type IndexTraffic, indexScope, type Traffic } from "../observation.ts";
import { causeOfReason } from "./reasons.ts";

const WRITES: ReadonlySet<unknown> = new Set(["index", "create", "update", "delete"]);
const UNOBSERVED_CONNECTIONS = "outturn.sidecar.unobserved_connections";
const TRAFFIC: ReadonlySet<string> = new Set([
  METRICS.requests,
  METRICS.items,
  METRICS.failures,
  METRICS.indexRequests,
  METRICS.indexTime,
  METRICS.unobservedBytes,
  UNOBSERVED_CONNECTIONS,
]);

type Counted = readonly [attributes: Attributes, count: number];
type Level = "request" | "item";

interface NodeTally {
  readonly attempts: Record<string, number>;
  readonly failures: Counted[];
  /** The failed series of the two counters that have no cause. */
  readonly failed: Record<Level, Counted[]>;
  hasCauses: boolean;
}

/** What the tally cannot tell of a node from one interval. */
interface NodeTraits {
  readonly sendsCauses: boolean;
  readonly isSidecar: boolean;
  readonly late: boolean;
}

/** Whether a tally takes any notice of this counter. */
export function isTraffic(metric: string): boolean {
  return TRAFFIC.has(metric);
}

function text(value: unknown): string | undefined {
  return value === undefined || value === "" ? undefined : String(value);
}

/** Sums up one cluster's increases in one checkpoint. */
export class TrafficTally {
  readonly #nodes = new Map<string, NodeTally>();
  readonly #attempts = new Map<string, number>();
  readonly #indices = new Map<string, IndexTraffic>();
  readonly #writeActions = new Set<unknown>();
  readonly #searchActions = new Set<unknown>();
  readonly #unobserved: [node: string, reason: string][] = [];
  /** Each action's key is built once, and not for each of its series. */
  readonly #actionKeys: Record<Level, Map<unknown, string>> = { request: new Map(), item: new Map() };

  /** Takes the increase of a sum over the cluster's nodes. */
  addSum(metric: string, attributes: Attributes, count: number): void {
    const { action = "", category } = attributes;
    const index = text(attributes.index);
    if (metric === METRICS.requests) {
      if (category === "searching") this.#searchActions.add(action);
      this.#attempt(this.#keyOf("request", action), count);
    } else if (metric === METRICS.items) {
      this.#attempt(this.#keyOf("item", action), count);
      if (index === undefined || !WRITES.has(attributes.operation)) return;
      this.#writeActions.add(action);
      this.#attempt(indexScope("write", index), count);
      this.#indexOf(index).items += count;
    } else if (index !== undefined && metric === METRICS.indexRequests) {
      if (category === "indexing") this.#indexOf(index).writes += count;
      if (category !== "searching") return;
      this.#indexOf(index).searches += count;
      this.#attempt(indexScope("search", index), count);
    } else if (index !== undefined && metric === METRICS.indexTime) {
      if (category === "indexing") this.#indexOf(index).writeSeconds += count;
      if (category === "searching") this.#indexOf(index).searchSeconds += count;
    }
  }

  /** Takes the increase of one node's series. */
  add(metric: string, node: string, attributes: Attributes, count: number): void {
    if (metric === METRICS.requests) this.#addOutcome("request", node, attributes, count);
    else if (metric === METRICS.items) this.#addOutcome("item", node, attributes, count);
    else if (metric === METRICS.indexRequests) this.#nodeOf(node).hasCauses = true;
    else if (metric === METRICS.failures) {
      const tally = this.#nodeOf(node);
      tally.hasCauses = true;
      tally.failures.push([attributes, count]);
    } else if (metric === METRICS.unobservedBytes || metric === UNOBSERVED_CONNECTIONS) {
      this.#unobserved.push([node, String(attributes.reason ?? "")]);
    }
  }

  /** `traitsOf` is told whether the node sent a counter in this interval that only comes with causes, and a failure. */
  finish(cluster: string, traitsOf: (node: string, hasCauses: boolean, hasFailed?: boolean) => NodeTraits): Traffic {
    const failures: FailureCount[] = [];
    for (const [node, tally] of this.#nodes) {
      const traits = traitsOf(node, tally.hasCauses, tally.failed.request.length > 0);
      for (const [attributes, count] of traits.sendsCauses ? tally.failures : derived(tally, traits)) {
        failures.push(this.#failureOf(node, attributes, count, traits));
      }
    }
    return {
      cluster,
      failures,
      attempts: [...this.#attempts],
      indices: [...this.#indices.values()],
      byNode: Array.from(this.#nodes, ([node, { attempts }]) => [node, attempts]),
      unobserved: this.#unobserved.filter(([node]) => !traitsOf(node, false).late),
    };
  }

  #failureOf(via: string, attributes: Attributes, count: number, { late, isSidecar }: NodeTraits): FailureCount {
    const level = attributes.level === "item" ? "item" : "request";
    const action = this.#keyOf(level, attributes.action);
    const index = text(attributes.index);
    const isWrite = level === "item" && this.#writeActions.has(attributes.action);
    const kind = isWrite ? "write" : this.#searchActions.has(attributes.action) ? "search" : undefined;
    const ofIndex = kind && index !== undefined ? indexScope(kind, index) : undefined;
    return {
      cause: text(attributes.cause) ?? "other",
      subject: text(attributes.subject),
      // A sidecar may have another name than its engine, and its gauges go by its own.
      atNode: isSidecar && attributes.cause === "engine_unreachable" ? via : text(attributes.at_node),
      index,
      client: text(attributes.client),
      via,
      outcome: String(attributes.outcome),
      scope: ofIndex !== undefined && this.#attempts.has(ofIndex) ? ofIndex : action,
      action,
      count,
      late: late || undefined,
    };
  }

  #addOutcome(level: Level, node: string, attributes: Attributes, count: number): void {
    const tally = this.#nodeOf(node);
    const key = this.#keyOf(level, attributes.action);
    tally.attempts[key] = (tally.attempts[key] ?? 0) + count;
    if (isFailure((attributes.outcome ?? "unknown") as Outcome)) tally.failed[level].push([attributes, count]);
  }

  #keyOf(level: Level, action: unknown): string {
    const keys = this.#actionKeys[level];
    let key = keys.get(action);
    if (key === undefined) {
      key = actionKey(level, String(action ?? ""));
      keys.set(action, key);
    }
    return key;
  }

  #attempt(scope: string, count: number): void {
    this.#attempts.set(scope, (this.#attempts.get(scope) ?? 0) + count);
  }

  #nodeOf(node: string): NodeTally {
    let tally = this.#nodes.get(node);
    if (!tally) {
      tally = { attempts: {}, failures: [], failed: { request: [], item: [] }, hasCauses: false };
      this.#nodes.set(node, tally);
    }
    return tally;
  }

  #indexOf(index: string): IndexTraffic {
    const traffic = this.#indices.get(index) ?? {
      index,
      items: 0,
      writes: 0,
      writeSeconds: 0,
      searches: 0,
      searchSeconds: 0,
    };
    this.#indices.set(index, traffic);
    return traffic;
  }
}

/** The failures of a node that sends no causes, as it would have counted them: each once, at its finest level. */
function derived({ failed }: NodeTally, { isSidecar }: NodeTraits): Counted[] {
  // A request that failed as its items did is the same failure. Other items' conflicts must not hide one that has none.
  const keyOf = ({ action, status, reason }: Attributes): string => `${action} ${status} ${reason}`;
  const ofItems = new Set(failed.item.map(([attributes]) => keyOf(attributes)));
  const requests = failed.request.filter(([one]) => one.reason !== "item_failures" && !ofItems.has(keyOf(one)));
  const ofLevel = (level: Level, series: readonly Counted[]): Counted[] =>
    series.flatMap(([attributes, count]): Counted[] => {
      const found = causeOfReason(attributes, isSidecar);
      return found ? [[{ ...attributes, level, ...found }, count]] : [];
    });
  return [...ofLevel("item", failed.item), ...ofLevel("request", requests)];
}
