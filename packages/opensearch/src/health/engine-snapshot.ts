import type { CheckReply } from "@outturn/instrumentation";
import {
  isDenied,
  type JsonClient,
  type JsonReply,
  listOf,
  membersOf,
  noReply,
  textOf,
  unexpectedReply,
} from "./json-client.ts";

const NODE =
  "/_nodes/_local/plugins?filter_path=nodes.*.version,nodes.*.roles,nodes.*.plugins.name,nodes.*.plugins.version";
// From the node's own copy of the cluster state, so that many sidecars put no load on the cluster manager.
const CLUSTER = "/_cluster/health?local=true&level=indices&filter_path=status,discovered_*,indices.*.status";
const ADVICE = "Give credentials with the right to monitor the cluster under sidecar.probe.";

/** The engine's state at one moment. A field that it did not report is undefined. */
export interface EngineSnapshot {
  readonly verdict: CheckReply;
  readonly roles?: readonly string[] | undefined;
  /** Versions by name. */
  readonly plugins?: ReadonlyMap<string, string | undefined> | undefined;
  readonly indices?: readonly (readonly [name: string, colour: string])[] | undefined;
}

function nodeIn({ json }: JsonReply): Omit<EngineSnapshot, "verdict"> & { version?: string | undefined } {
  const { version, roles, plugins } = membersOf(Object.values(membersOf(membersOf(json).nodes))[0]);
  if (version === undefined && plugins === undefined) return {};
  const named = listOf(plugins).map(membersOf);
  return {
    version: textOf(version),
    roles: listOf(roles).flatMap((role) => textOf(role) ?? []),
    // A plugin that is loaded from the class path has the version "NA".
    plugins: new Map(
      named.map((one) => [textOf(one.name) ?? "", one.version === "NA" ? undefined : textOf(one.version)]),
    ),
  };
}

function clusterIn(reply: JsonReply): Pick<EngineSnapshot, "verdict" | "indices"> {
  const { status, indices, discovered_cluster_manager: manager, discovered_master: master } = membersOf(reply.json);
  if (isDenied(reply)) return { verdict: { trouble: `The engine runs, but answered ${reply.status}. ${ADVICE}` } };
  if (reply.status !== 200 || typeof status !== "string")
    return { verdict: unexpectedReply("/_cluster/health", reply) };
  if ((manager ?? master) === false) {
    return { verdict: { message: "Waiting", description: "The node has found no cluster manager." } };
  }
  const colours = Object.entries(membersOf(indices)).map(
    ([name, index]) => [name, textOf(membersOf(index).status) ?? "unknown"] as const,
  );
  const description = `The cluster is ${status}.`;
  const unwell = Object.fromEntries(colours.filter(([, colour]) => colour !== "green"));
  const trouble = status !== "green" && Object.keys(unwell).length === 0 ? description : undefined;
  return { indices: colours, verdict: { description, trouble, indices: unwell, customMessage: { cluster: status } } };
}

/** Fetches the node's info and the cluster's health in parallel. It never rejects. */
export async function readEngineSnapshot(ask: JsonClient): Promise<EngineSnapshot> {
  const [{ version, ...node }, cluster] = await Promise.all([
    ask(NODE).then(nodeIn, (): ReturnType<typeof nodeIn> => ({})),
    ask(CLUSTER).then(clusterIn, (error) => ({ verdict: noReply(error) })),
  ]);
  return { ...node, ...cluster, verdict: { ...cluster.verdict, version } };
}
