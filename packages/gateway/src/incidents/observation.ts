// What the rules are told. It is plain data, because in a fleet it travels between gateways of different releases.
import type { NodeStatus } from "../ledger/reader.ts";

/** The health check in which a sidecar asks its engine. */
export const ENGINE_PLUGIN = "opensearch";

/** The failures of one kind that one node counted. */
export interface FailureCount {
  readonly cause: string;
  readonly subject?: string | undefined;
  readonly atNode?: string | undefined;
  readonly index?: string | undefined;
  readonly client?: string | undefined;
  readonly via: string;
  readonly outcome: string;
  /** The key in `Traffic.attempts` of the requests or items that are like these. */
  readonly scope: string;
  /** The key in `NodeTraffic` of their level and action. */
  readonly action: string;
  readonly count: number;
  /** They arrived in a backlog, and may be long over. */
  readonly late?: boolean | undefined;
}

export interface IndexTraffic {
  readonly index: string;
  /** Documents that clients tried to write. */
  items: number;
  writes: number;
  writeSeconds: number;
  searches: number;
  searchSeconds: number;
}

/** One node's attempts, by `actionKey`. */
export type NodeTraffic = readonly [node: string, attempts: Readonly<Record<string, number>>];

/** What one cluster's nodes in one partition counted between two checkpoints. */
export interface Traffic {
  readonly cluster: string;
  readonly failures: readonly FailureCount[];
  readonly attempts: readonly (readonly [scope: string, count: number])[];
  readonly indices: readonly IndexTraffic[];
  readonly byNode: readonly NodeTraffic[];
  /** The nodes that relayed requests without reading them, each with the reason. */
  readonly unobserved: readonly (readonly [node: string, reason: string])[];
}

/** What a sidecar says of its engine. What a released sidecar or the library cannot say is absent. */
export interface EngineSignals {
  /** It is no sidecar, but a process that counts its own requests. */
  isService?: boolean;
  /** It is a sidecar that cannot say whether its engine is down or hung. */
  lacksLiveness?: boolean;
  down?: boolean;
  hung?: boolean;
  red?: boolean;
  hasManager?: boolean;
  waiting?: number;
  longestWaitSeconds?: number;
  redIndices?: string[];
  redPlugins?: string[];
}

export type NodeView = Omit<NodeStatus, "resource"> & EngineSignals;

export function actionKey(level: "request" | "item", action: string): string {
  return `${level} ${action}`;
}

export function indexScope(kind: "write" | "search", index: string): string {
  return `${kind} ${index}`;
}

export function isWriteScope(scope: string): boolean {
  return scope.startsWith("write ");
}
