import { METRICS } from "@outturn/model";
import type { JSX } from "preact";
import { type CountRow, query } from "../api/query.ts";
import { needed } from "../api/system-status.ts";
import { count, latency, percent } from "../format.ts";
import { Card, type Column, Finding, Table } from "../parts/card.tsx";
import { Mark, Meter, STATE_TONES } from "../parts/marks.tsx";
import { OutlierSentence } from "../parts/outlier.tsx";
import { Ago, Name, NodeName, Total } from "../parts/text.tsx";
import { failingActions, type NodeLine, nodeLines } from "../rules/nodes.ts";
import { MIN_REQUESTS, type Outlier, oneForEachNode, outliersOf } from "../rules/outliers.ts";
import { type CountLevel, shareOf, sum, type TrafficCounts } from "../rules/traffic.ts";
import { type Loader, useShown } from "../shown.ts";
import { passes } from "../view.ts";
import { loadTraffic } from "./load-traffic.ts";
import { Welcome } from "./welcome.tsx";

const OUTLIERS_NAMED = 5;

interface Props {
  readonly lines: readonly NodeLine[];
  readonly traffic: TrafficCounts;
  readonly outliers: readonly Outlier[];
}

export const loadNodes: Loader = (view) => async (client, system) => {
  const { cluster, action } = view.filters;
  const by = ["cluster", "node"];
  const [traffic, latencies] = await Promise.all([
    loadTraffic(client, view),
    query(client, { metric: METRICS.requestDuration, by, only: { cluster, action }, duration: view.window }),
  ]);
  const nodes = needed((await system).nodes);
  if (nodes.length === 0) return <Welcome />;
  const chosen = nodes.filter((node) => passes(view.filters, { cluster: node.cluster }));
  const outliers = outliersOf(traffic);
  const { health } = await system;
  const lines = nodeLines(chosen, traffic, latencies, outliers, health instanceof Error ? [] : health);
  return <Nodes lines={lines} traffic={traffic} outliers={outliers} />;
};

function Findings({ lines, outliers }: Props): JSX.Element {
  const { incomplete, stale } = useShown();
  const named = oneForEachNode(outliers).slice(0, OUTLIERS_NAMED);
  if (named.length === 0) {
    const compared = lines.filter(({ attempts }) => sum(attempts.requests) >= MIN_REQUESTS).length >= 2;
    const isSure = compared && !incomplete && !stale && lines.every(({ status }) => status.state !== "silent");
    return (
      <Finding tone={isSure ? "good" : "idle"}>
        <p class="lead">
          {compared ? "No node here fails clearly more than its peers" : "Too little traffic to compare nodes"}
        </p>
        <p class="muted">
          Nodes of one cluster are compared action by action, where each has {MIN_REQUESTS} requests or more in the
          window.
        </p>
      </Finding>
    );
  }
  const versionOf = (cluster: string | undefined, node: string): string | undefined =>
    lines.find(({ status }) => status.cluster === cluster && status.node === node)?.version;
  return (
    <>
      {named.map((outlier) => {
        const { cluster, node, peer, reason } = outlier;
        const own = versionOf(cluster, node);
        const peers = versionOf(cluster, peer);
        return (
          <Finding key={`${cluster}/${node}`} tone="warn">
            <p class="lead">
              <OutlierSentence outlier={outlier} />
            </p>
            <p class="muted">
              {reason !== undefined && (
                <>
                  Mostly <Name text={reason} to={{ reason }} />.{" "}
                </>
              )}
              {own && peers && own !== peers && (
                <>
                  It runs <Name text={own} />, and that peer <Name text={peers} />.
                </>
              )}
            </p>
          </Finding>
        );
      })}
    </>
  );
}

const NODE: Column<NodeLine> = {
  title: "Node",
  cell: ({ status: { cluster, node } }) => <NodeName cluster={cluster} node={node} to={{ page: "overview" }} />,
};

const STATE: Column<NodeLine> = {
  title: "State",
  cell: ({ status: { state, last_seen }, outliers }) => (
    <>
      <Mark tone={STATE_TONES[state]}>{state}</Mark> {outliers.length > 0 && <Mark tone="warn">differs</Mark>}
      {state !== "live" && (
        <small>
          heard <Ago time={last_seen} />
        </small>
      )}
    </>
  ),
};

/** The bars of a column share one scale, so that their lengths compare. */
function rateColumn(title: string, kind: CountLevel, partial: boolean, lines: readonly NodeLine[]): Column<NodeLine> {
  const rateOf = ({ failures, attempts }: NodeLine): number | undefined =>
    shareOf(sum(failures[kind].filter(({ key }) => (key.outcome === "partial") === partial)), sum(attempts[kind]));
  const scale = lines.reduce((most, line) => Math.max(most, rateOf(line) ?? 0), 0.1);
  return { title, cell: (line) => <Meter share={rateOf(line)} scale={scale} /> };
}

function actionColumn(kind: CountLevel, action: string | undefined): Column<NodeLine> {
  const total = (rows: readonly CountRow[]): number => sum(rows.filter(({ key }) => key.action === action));
  return {
    class: "number",
    title: (
      <>
        <Name text={action} to={{ action }} />
        <small>{kind}</small>
      </>
    ),
    cell({ attempts, failures, outliers }) {
      const failed = total(failures[kind]);
      const tried = total(attempts[kind]);
      const rate = percent(shareOf(failed, tried));
      const differs = outliers.some((outlier) => outlier.kind === kind && outlier.action === action);
      return (
        <>
          {differs ? <Mark tone="warn">differs: {rate}</Mark> : rate}
          {tried > 0 && (
            <small>
              {count(failed)} of {count(tried)}
            </small>
          )}
        </>
      );
    },
  };
}

function Nodes(props: Props): JSX.Element {
  const { lines, traffic, outliers } = props;
  const table = { rows: lines, idOf: ({ id }: NodeLine) => id, empty: "No node fits the filters." };
  const actions = failingActions(traffic, outliers);
  const versions: Column<NodeLine> = { title: "Version", cell: ({ version }) => <Name text={version} /> };
  const columns: Column<NodeLine>[] = [
    NODE,
    STATE,
    ...(lines.some(({ version }) => version) ? [versions] : []),
    { title: "Requests", class: "number", cell: ({ attempts }) => <Total value={sum(attempts.requests)} /> },
    rateColumn("Failed requests", "requests", false, lines),
    rateColumn("Hidden in 200s", "requests", true, lines),
    { title: "Items", class: "number", cell: ({ attempts }) => <Total value={sum(attempts.items)} /> },
    rateColumn("Failed items", "items", false, lines),
    { title: "p99", class: "number", cell: ({ p99 }) => latency(p99) },
    { title: "Main reason", cell: ({ reason }) => <Name text={reason} to={{ reason }} /> },
  ];
  return (
    <>
      <Findings {...props} />
      <Card
        title="Side by side"
        hint="Behind a sidecar, a failure counts on the node that took the request, not on the shard's."
      >
        <Table
          {...table}
          label="Nodes"
          columns={columns}
          classOf={(line) => (line.outliers.length > 0 ? "marked" : undefined)}
        />
      </Card>
      {actions.length > 0 && (
        <Card title="By action" hint="The share that failed, hidden failures included, for the actions that fail most">
          <Table
            {...table}
            label="Nodes by action"
            columns={[NODE, ...actions.map(({ kind, action }) => actionColumn(kind, action))]}
          />
        </Card>
      )}
    </>
  );
}
