import { PRESSURE_METRICS, type PressureReason } from "@outturn/model";
import type { JSX } from "preact";
import { type CountRow, query } from "../api/query.ts";
import { bytes, count, plural } from "../format.ts";
import { Card, type Column, Finding, Table } from "../parts/card.tsx";
import { Mark, Meter } from "../parts/marks.tsx";
import { Ago, Name, NodeName } from "../parts/text.tsx";
import { loadsOf, modeOf, NODE, type PressureLoad, type PressureRows, SHARD } from "../rules/pressure.ts";
import { indexBy, shareOf } from "../rules/traffic.ts";
import type { Loader } from "../shown.ts";

const MEANINGS: ReadonlyMap<string | undefined, string> = new Map<PressureReason, string>([
  ["node_limits", "the node is full"],
  ["no_successful_request_limits", "the shard has stalled"],
  ["throughput_degradation_limits", "the shard has slowed"],
]);

interface Props {
  readonly nodes: readonly PressureLoad[];
  readonly shards: readonly PressureLoad[];
  readonly modes: readonly CountRow[];
  readonly successes: readonly CountRow[];
}

export const loadPressure: Loader =
  ({ filters, window }) =>
  async (client) => {
    const only = { cluster: filters.cluster, node: filters.node };
    const ask = (metric: string, by: readonly string[], duration?: string): Promise<CountRow[]> =>
      query(client, { metric, by, only, duration });
    const read = async (level: "node" | "shard", keys: readonly string[]): Promise<PressureRows> => {
      const [memory, limit, rejections] = await Promise.all([
        ask(PRESSURE_METRICS[`${level}Memory`], [...keys, "pool", "role"]),
        ask(PRESSURE_METRICS[`${level}Limit`], [...keys, "pool"]),
        ask(PRESSURE_METRICS[`${level}Rejections`], [...keys, "mode", "reason"], window),
      ]);
      return { memory, limit, rejections };
    };
    const [nodes, shards, modes, successes] = await Promise.all([
      read("node", NODE),
      read("shard", SHARD),
      ask(PRESSURE_METRICS.mode, NODE),
      ask(PRESSURE_METRICS.shardLastSuccess, [...SHARD, "role"]),
    ]);
    return (
      <Pressure nodes={loadsOf(nodes, NODE)} shards={loadsOf(shards, SHARD)} modes={modes} successes={successes} />
    );
  };

const NODE_NAME: Column<PressureLoad> = {
  title: "Node",
  cell: ({ key }) => <NodeName cluster={key.cluster} node={key.node} />,
};

const LOAD: readonly Column<PressureLoad>[] = [
  { title: "In flight", class: "number", cell: (load) => bytes(load.bytes) },
  { title: "Limit", class: "number", cell: ({ limit }) => bytes(limit) },
  { title: "Full", cell: (load) => <Meter share={shareOf(load.bytes, load.limit)} /> },
  {
    title: "Refused",
    class: "number",
    cell: ({ refused }) => (refused > 0 ? <Mark tone="bad">{count(refused)}</Mark> : 0),
  },
  { title: "Would refuse", class: "number", cell: ({ wouldRefuse }) => count(wouldRefuse) },
  {
    title: "Why",
    cell: ({ reason }) => (
      <>
        <Name text={reason} />
        <small>{MEANINGS.get(reason)}</small>
      </>
    ),
  },
];

function Worst({ load: { key, refused, wouldRefuse, reason } }: { readonly load: PressureLoad }): JSX.Element {
  return (
    <Finding tone={refused > 0 ? "bad" : "warn"}>
      <p class="lead">
        <NodeName cluster={key.cluster} node={key.node} />{" "}
        {refused > 0 ? `refused ${plural(refused, "write")}` : `would have refused ${plural(wouldRefuse, "write")}`} to{" "}
        <Name text={key.shard} />: {MEANINGS.get(reason) ?? <Name text={reason} />}
      </p>
    </Finding>
  );
}

function Pressure({ nodes, shards, modes, successes }: Props): JSX.Element {
  if (nodes.length + shards.length === 0) {
    return (
      <Finding tone="idle">
        <p class="lead">No node here reports indexing pressure</p>
        <p class="muted">
          Start a sidecar with <code>--pressure shadow</code> to see which shards hold its memory, with nothing refused.
          In a Node service, use the library's <code>IndexingPressure</code>.
        </p>
      </Finding>
    );
  }
  const modesOf = indexBy(modes, NODE);
  const successesOf = indexBy(successes, SHARD);
  const [worst] = shards;
  const table = { idOf: ({ id }: PressureLoad) => id, empty: "None has had a write." };
  const mode: Column<PressureLoad> = {
    title: "Mode",
    cell: ({ key }) => (modesOf(key).length > 0 ? modeOf(modesOf(key)) : "–"),
  };
  const shard: Column<PressureLoad> = { title: "Shard", cell: ({ key }) => <Name text={key.shard} /> };
  const success: Column<PressureLoad> = {
    title: "Last success",
    cell: ({ key }) => <Ago time={Math.max(0, ...successesOf(key).map(({ value }) => value * 1000))} />,
  };
  return (
    <>
      {worst && worst.refused + worst.wouldRefuse > 0 && <Worst load={worst} />}
      <Card
        title="By node"
        hint="Bytes of writes in flight now, and refusals in the window. Shadow mode refuses nothing."
      >
        <Table {...table} label="Pressure by node" rows={nodes} columns={[NODE_NAME, mode, ...LOAD]} />
      </Card>
      <Card title="By shard" hint="A shard's limit follows its load, so a full shard need not be a sick one.">
        <Table {...table} label="Pressure by shard" rows={shards} columns={[shard, NODE_NAME, ...LOAD, success]} />
      </Card>
    </>
  );
}
