// The state of nodes, health and sinks, which every page needs for the marks in its navigation.
import type { LatestHealth } from "@outturn/model";
import type { Client } from "./client.ts";

export interface Access {
  readonly permissions: readonly string[];
}

export interface NodeStatus {
  readonly cluster: string;
  readonly node: string;
  readonly state: "live" | "silent" | "left";
  readonly last_seen: string;
  readonly resource: Readonly<Record<string, unknown>>;
}

export interface SinkStatus {
  readonly name: string;
  readonly type: string;
  readonly partition?: string;
  /** In a fleet, on the line for what a gateway says about itself. */
  readonly gateway?: string;
  readonly state: "ok" | "retrying" | "dropping";
  readonly lag: { readonly batches: number; readonly bytes: number; readonly seconds: number };
  readonly sent: { readonly records: number };
  readonly retries: number;
  readonly merged_batches: number;
  readonly dropped_records: number;
  readonly last_success: string | null;
  readonly last_error: { readonly time: string; readonly message: string } | null;
}

/** A part that could not be read is its error, so that it takes down only the pages that are about it. */
export interface Fleet {
  readonly nodes: readonly NodeStatus[] | Error;
  readonly sinks: readonly SinkStatus[] | Error;
  readonly health: LatestHealth["healthStatus"] | Error;
}

export async function loadFleet(client: Client): Promise<Fleet> {
  const part = <Key extends string, T>(path: string, key: Key): Promise<T | Error> =>
    client.get<Record<Key, T>>(path).then(
      (answer) => answer[key],
      (error: Error) => error,
    );
  const [nodes, sinks, health] = await Promise.all([
    part<"nodes", NodeStatus[]>("api/nodes", "nodes"),
    part<"sinks", SinkStatus[]>("api/sinks", "sinks"),
    part<"healthStatus", LatestHealth["healthStatus"]>("api/health", "healthStatus"),
  ]);
  return { nodes, sinks, health };
}

export function needed<T>(part: T | Error): T {
  if (part instanceof Error) throw part;
  return part;
}
