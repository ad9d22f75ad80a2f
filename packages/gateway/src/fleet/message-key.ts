// The keys of the repartition topic. They are part of the stored format, and the same in every release.
import { keyFor } from "../store/checkpoint.ts";

/** Whether a message holds an ExportMetricsServiceRequest, or health results in an ExportLogsServiceRequest. */
export type MessageKind = "metrics" | "health";

export function messageKeyOf(kind: MessageKind, cluster: string, node: string): Buffer {
  return Buffer.from(`${kind}/${cluster}/${node}`);
}

export function messageKindOf(key: Buffer | null): MessageKind {
  return key?.toString("latin1", 0, 7) === "health/" ? "health" : "metrics";
}

/** The partitioner. It leaves the kind out, so that a node's metrics and health results meet in one task. */
export function partitionOf(cluster: string, node: string, partitions: number): number {
  return Number.parseInt(keyFor(JSON.stringify([cluster, node])).slice(0, 8), 16) % partitions;
}
