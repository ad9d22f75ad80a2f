// The JSON bodies of the gateway's API, as the gateway writes them and as the console and `top` read them. Times are
// ISO 8601. The bodies of the health routes are in health.ts.
import type { Attributes } from "./records.ts";

/** The body of every response with an error status, in the engine's error shape. */
export interface ErrorResponse {
  readonly error: { readonly type: string; readonly reason: string };
  readonly status: number;
}

/** With `?allow_incomplete`, a fleet adds the parts that did not answer to any body. */
export type MaybeIncomplete<Body> = Body & { readonly incomplete?: readonly string[] };

/** From this `outturn-lag-seconds` on, an answer is not taken for the whole truth. A fleet always lags by up to its interval. */
export const FAR_BEHIND_SECONDS = 15;

export const PERMISSIONS = ["ingest", "read", "operate"] as const;
export type Permission = (typeof PERMISSIONS)[number];

/** `GET /api/access` */
export interface AccessResponse {
  readonly token_required: boolean;
  readonly permissions: readonly Permission[];
  /** A sidecar runs in the gateway's own process, as under `outturn run`. */
  readonly own_sidecar?: true | undefined;
}

/** A `silent` node stopped exporting without notice. One that has `left` announced its shutdown. */
export const NODE_STATES = ["live", "silent", "left"] as const;
export type NodeState = (typeof NODE_STATES)[number];

export interface ListedNode {
  readonly cluster: string;
  readonly node: string;
  readonly state: NodeState;
  readonly first_seen: string;
  readonly last_seen: string;
  readonly resource: Readonly<Record<string, unknown>>;
}

/** `GET /api/nodes` */
export interface NodesResponse {
  readonly nodes: readonly ListedNode[];
}

/** How one sink is doing. The counts are since the gateway started. */
export interface SinkStatus {
  readonly name: string;
  readonly type: string;
  /** In a fleet, the partition whose records this entry covers. */
  readonly partition?: string | undefined;
  /** In a fleet, the gateway whose own metrics this entry covers. */
  readonly gateway?: string | undefined;
  /** `dropping` is a sink that refused some or all of its last batch for good. */
  readonly state: "ok" | "retrying" | "dropping";
  readonly lag: { readonly batches: number; readonly bytes: number; readonly seconds: number };
  readonly sent: { readonly batches: number; readonly records: number };
  readonly retries: number;
  readonly merged_batches: number;
  readonly dropped_records: number;
  readonly last_success: string | null;
  readonly last_error: { readonly time: string; readonly message: string } | null;
  /** When the first send began. It is present only from then until a send has worked. */
  readonly first_attempt?: string | undefined;
}

/** `GET /api/sinks` */
export interface SinksResponse {
  readonly sinks: readonly SinkStatus[];
}

export interface QueryResponseRow {
  readonly key: Attributes;
  /** Null for a value that JSON cannot hold, such as a gauge's NaN. */
  readonly value: number | null;
  readonly first_seen: string | null;
  readonly last_seen: string | null;
  /** Only a histogram has a sum and quantiles. */
  readonly sum?: number | undefined;
  readonly quantiles?: Readonly<Record<string, number | null>> | undefined;
  /** With `?step`: the increase in the step that starts at each time. */
  readonly points?: readonly { readonly time: string; readonly value: number }[] | undefined;
}

/** `GET /api/query`, the largest rows first. */
export interface QueryResponse {
  readonly rows: readonly QueryResponseRow[];
  readonly truncated?: true | undefined;
}
