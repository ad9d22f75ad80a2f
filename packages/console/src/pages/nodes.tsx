import { METRICS, printable, someOf } from "@outturn/model";
import type { JSX } from "preact";
import { type CountRow, query } from "../api/query.ts";
import { needed, openIncidents } from "../api/system-status.ts";
import { count, latency, percent } from "../format.ts";
import { Card, type Column, Finding, Table } from "../parts/card.tsx";
import { Mark, Meter, SEVERITY_TONES, STATE_TONES } from "../parts/marks.tsx";
import { Ago, Name, NodeName, Total } from "../parts/text.tsx";
import { failingActions, type NodeLine, nodeLines } from "../rules/nodes.ts";
import { type CountLevel, shareOf, sum, type TrafficCounts } from "../rules/traffic.ts";
import { type Loader, useEngineFault, useShown } from "../shown.ts";
import { linkTo, passes } from "../view.ts";
import { loadTraffic } from "./load-traffic.ts";
import { loadWelcome } from "./welcome.tsx";

const FAULTS_NAMED = 5;

interface Props {
  readonly lines: readonly NodeLine[];
  readonly traffic: TrafficCounts;
}

export const loadNodes: Loader = (view) => async (client, system) => {
  const { cluster, action } = view.filters;
  const by = ["cluster", "node"];
  const [traffic, latencies] = await Promise.all([
    loadTraffic(client, view),
    query(client, { metric: METRICS.requestDuration, by, only: { cluster, action }, duration: view.window }),
  ]);
  const nodes = needed((await system).nodes);
  if (nodes.length === 0) return loadWelcome(client);
  const chosen = nodes.filter((node) => passes(view.filters, { cluster: node.cluster }));
  const { health } = await system;
  const lines = nodeLines(
    chosen,
    traffic,
    latencies,
    openIncidents(await system),
    health instanceof Error ? [] : health,
  );
  return <Nodes lines={lines} traffic={traffic} />;
};

/** A node's incidents. If it alone runs its version, that points at an upgrade. */
function Faults({ line, lines }: { readonly line: NodeLine; readonly lines: readonly NodeLine[] }): JSX.Element[] {
  const { view } = useShown();
  const peers = lines.filter((other) => other !== line && other.status.cluster === line.status.cluster);
  const versions = [...new Set(peers.flatMap(({ version }) => version ?? []))];
  const isAlone = line.version !== undefined && versions.length > 0 && !versions.includes(line.version);
  return line.incidents.map(({ id, severity, summary, detail }) => (
    <Finding key={id} tone={SEVERITY_TONES[severity]}>
      <p class="lead">{printable(summary)}</p>
      <p class="muted">
        {detail && `${printable(detail)}. `}
        {isAlone && printable(`It runs ${line.version}, and its peers ${someOf(versions)}. `)}
        <a href={linkTo(view, { page: "incidents" })}>See the incident</a>
      </p>
    </Finding>
  ));
}

function State({ line: { status, incidents } }: { readonly line: NodeLine }): JSX.Element {
  const { cluster, node, state, last_seen } = status;
  const fault = useEngineFault()(cluster, node);
  if (state !== "live") {
    return (
      <>
        <Mark tone={STATE_TONES[state]}>{state}</Mark>
        <small>
          heard <Ago time={last_seen} />
        </small>
      </>
    );
  }
  if (fault) return <Mark tone="bad">engine {fault}</Mark>;
  const [gravest] = incidents;
  return gravest ? <Mark tone={SEVERITY_TONES[gravest.severity]}>at fault</Mark> : <Mark tone="good">live</Mark>;
}

const NODE: Column<NodeLine> = {
  title: "Node",
  cell: ({ status: { cluster, node } }) => <NodeName cluster={cluster} node={node} to={{ page: "overview" }} />,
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
    cell({ attempts, failures }) {
      const failed = total(failures[kind]);
      const tried = total(attempts[kind]);
      return (
        <>
          {percent(shareOf(failed, tried))}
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

function Nodes({ lines, traffic }: Props): JSX.Element {
  const table = { rows: lines, idOf: ({ id }: NodeLine) => id, empty: "No node fits the filters." };
  const actions = failingActions(traffic);
  const versions: Column<NodeLine> = { title: "Version", cell: ({ version }) => <Name text={version} /> };
  const columns: Column<NodeLine>[] = [
    NODE,
    { title: "State", cell: (line) => <State line={line} /> },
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
      {lines.slice(0, FAULTS_NAMED).map((line) => (
        <Faults key={line.id} line={line} lines={lines} />
      ))}
      <Card
        title="Side by side"
        hint="Behind a sidecar, a failure counts on the node that took the request, not on the shard's."
      >
        <Table
          {...table}
          label="Nodes"
          columns={columns}
          classOf={(line) => (line.incidents.length > 0 ? "marked" : undefined)}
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
