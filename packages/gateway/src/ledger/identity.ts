import type { Attributes } from "@outturn/model";
import { MAX_NAME_BYTES } from "../otlp/decode-protobuf.ts";
import { keyFor } from "../store/checkpoint.ts";

export interface Identity {
  readonly cluster: string;
  readonly node: string;
  /** The key of the process. With an instance id, a label that is added on the way does not change it. */
  readonly source: string;
  /** The resource as it may be kept and shown. */
  readonly resource: Attributes;
}

/** Stock SDKs send these, and a command line often holds a password. */
const SECRET = ["process.command_args", "process.command_line"];

/** A resource's cluster and node, or undefined if these names are too long. Unlike `identityOf`, it hashes nothing. */
export function nodeNameOf(resource: Attributes): { cluster: string; node: string } | undefined {
  const text = (key: string): string => String(resource[key] ?? "");
  const cluster = text("service.name") || "unknown_service";
  const node = text("service.instance.id") || text("k8s.pod.name") || text("host.name") || "unknown_node";
  return Math.max(Buffer.byteLength(cluster), Buffer.byteLength(node)) > MAX_NAME_BYTES ? undefined : { cluster, node };
}

/** Empty if the resource names none. */
export function namespaceOf(resource: Attributes): string {
  return String(resource["service.namespace"] || resource["k8s.namespace.name"] || "");
}

/**
 * The cluster, node and source that a resource names, or undefined if its names are too long. The source does not
 * depend on `namespaceInCluster`, so that a change of it makes nothing count again.
 */
export function identityOf(resource: Attributes, namespaceInCluster = false): Identity | undefined {
  const name = nodeNameOf(resource);
  if (!name) return undefined;
  const { cluster, node } = name;
  const text = (key: string): string => String(resource[key] ?? "");
  const instance = text("service.instance.id");
  const source = instance ? [text("service.namespace"), cluster, instance, text("process.pid")] : resource;
  const shown = Object.fromEntries(Object.entries(resource).filter(([key]) => !SECRET.includes(key)));
  const namespace = namespaceInCluster ? namespaceOf(resource) : "";
  if (Buffer.byteLength(namespace) > MAX_NAME_BYTES) return undefined;
  return {
    cluster: namespace ? `${namespace}/${cluster}` : cluster,
    node,
    source: keyFor(JSON.stringify(source)),
    resource: shown,
  };
}
