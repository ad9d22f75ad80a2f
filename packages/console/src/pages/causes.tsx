// The counts behind the incidents: `outturn.failures`, by cause and then by each thing that tells who is hit.
import { METRICS } from "@outturn/model";
import type { JSX } from "preact";
import { type CountRow, query } from "../api/query.ts";
import { Card, type Column, Table } from "../parts/card.tsx";
import { Meter } from "../parts/marks.tsx";
import { Ago, Name, Total } from "../parts/text.tsx";
import { shareOf, sum } from "../rules/traffic.ts";
import { type Loader, useShown } from "../shown.ts";
import { linkTo, WINDOWS } from "../view.ts";

const CAUSE_KEYS = ["cluster", "cause", "subject", "at_node"];
const BREAKDOWNS = [
  { key: "index", title: "Index", hint: undefined },
  { key: "client", title: "Client", hint: "Whose requests" },
  { key: "node", title: "Via", hint: "It took the request, and need not be at fault" },
  { key: "action", title: "Action", hint: undefined },
] as const;

export const loadCauses: Loader = (view) => async (client) => {
  const ask = (by: readonly string[]): Promise<CountRow[]> =>
    query(client, { metric: METRICS.failures, by, only: view.filters, duration: view.window });
  const [causes, ...breakdowns] = await Promise.all([ask(CAUSE_KEYS), ...BREAKDOWNS.map(({ key }) => ask([key]))]);
  return <Causes causes={causes} breakdowns={breakdowns} />;
};

function named(title: string, key: string): Column<CountRow> {
  return { title, cell: (row) => <Name text={row.key[key]} to={{ [key]: row.key[key] }} /> };
}

function idOf({ key }: CountRow): string {
  return JSON.stringify(key);
}

const FAILED: Column<CountRow> = { title: "Failed", class: "number", cell: ({ value }) => <Total value={value} /> };

interface Props {
  readonly causes: readonly CountRow[];
  readonly breakdowns: readonly (readonly CountRow[])[];
}

function Causes({ causes, breakdowns }: Props): JSX.Element {
  const { view, manyClusters } = useShown();
  const total = sum(causes);
  if (causes.length === 0) {
    return (
      <Card title="By cause">
        <p class="nothing">
          No such failure was counted in the last {WINDOWS[view.window].words}. Older sidecars and other SDKs send no
          causes: their failures are under <a href={linkTo(view, { page: "overview" })}>Failures</a>.
        </p>
      </Card>
    );
  }
  const columns: Column<CountRow>[] = [
    ...(manyClusters ? [named("Cluster", "cluster")] : []),
    named("Cause", "cause"),
    named("Subject", "subject"),
    named("On", "at_node"),
    FAILED,
    { title: "Of these", cell: ({ value }) => <Meter share={shareOf(value, total)} /> },
    { title: "Last", cell: ({ last }) => <Ago time={last} /> },
  ];
  return (
    <>
      <Card title="By cause" hint="Each failed item, and each failed request that has none. “On” is the node at fault.">
        <Table label="Causes" columns={columns} rows={causes} idOf={idOf} empty="" />
      </Card>
      <div class="rates">
        {BREAKDOWNS.map(({ key, title, hint }, i) => (
          <Card key={key} title={title} hint={hint}>
            <Table
              label={`By ${key}`}
              columns={[named("Name", key), FAILED]}
              rows={breakdowns[i] ?? []}
              idOf={idOf}
              empty="None."
            />
          </Card>
        ))}
      </div>
    </>
  );
}
