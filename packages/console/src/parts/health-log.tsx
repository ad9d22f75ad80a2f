import { type HealthEntry, type HealthLogs, INDICATORS } from "@outturn/model";
import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { latency } from "../format.ts";
import { laneId, type Period, troublesOf } from "../rules/health.ts";
import { useShown } from "../shown.ts";
import { linkTo } from "../view.ts";
import { Card, type Column, Table } from "./card.tsx";
import { INDICATOR_TONES, Mark } from "./marks.tsx";
import { Clock, Name, NodeName } from "./text.tsx";

function detailOf(entry: HealthEntry): string | undefined {
  const custom = Object.keys(entry.customMessage).length > 0 ? JSON.stringify(entry.customMessage) : "";
  return [entry.responseDescription, ...troublesOf(entry), custom].filter(Boolean).join(" · ") || undefined;
}

const COLUMNS: readonly Column<HealthEntry>[] = [
  { title: "Time", cell: ({ timestamp }) => <Clock time={timestamp} /> },
  { title: "Result", cell: ({ indicator }) => <Mark tone={INDICATOR_TONES[indicator]}>{indicator}</Mark> },
  { title: "Node", cell: ({ cluster, nodeId }) => <NodeName cluster={cluster} node={nodeId} /> },
  { title: "Plugin", cell: ({ pluginId }) => <Name text={pluginId} to={{ plugin: pluginId }} /> },
  { title: "Check", cell: (entry) => entry.healthCheckType },
  { title: "Trigger", cell: (entry) => entry.triggerType },
  { title: "Answer", cell: (entry) => `${entry.statusCode}\u00a0${entry.responseMessage}` },
  { title: "Pings", class: "number", cell: (entry) => entry.pingCount },
  { title: "Took", class: "number", cell: (entry) => latency(entry.responseTime) },
  { title: "Detail", class: "wide", cell: (entry) => <Name text={detailOf(entry)} /> },
];

/** As a `datetime-local` field wants it: in the viewer's time zone, with no offset. */
function fieldValue(time: number): string {
  return new Date(time - new Date(time).getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
}

function PeriodForm({ period }: { readonly period: Period }): JSX.Element {
  const { view } = useShown();
  // Taken once, so that a refresh does not overwrite what is being typed.
  const [fields, setFields] = useState({ from: fieldValue(period.from), to: fieldValue(period.to + 59_999) });
  const submit = (event: Event): void => {
    event.preventDefault();
    location.hash = linkTo(view, { from: new Date(fields.from).toISOString(), to: new Date(fields.to).toISOString() });
  };
  const field = (name: keyof typeof fields, min?: string): JSX.Element => (
    <input
      id={name}
      type="datetime-local"
      required
      min={min}
      max="9999-01-01T00:00"
      value={fields[name]}
      onInput={({ currentTarget }) => setFields({ ...fields, [name]: currentTarget.value })}
    />
  );
  return (
    <form class="period" onSubmit={submit}>
      <label for="from">From {field("from")}</label>
      <label for="to">To {field("to", fields.from)}</label>
      <button type="submit">Show</button>
    </form>
  );
}

export function HealthLog({ log, period }: { readonly log: HealthLogs; readonly period: Period }): JSX.Element {
  const { view } = useShown();
  const { filters, window } = view;
  const choices = (
    <>
      <PeriodForm key={`${window} ${filters.from} ${filters.to}`} period={period} />
      <nav class="segments" aria-label="Result">
        {[undefined, ...INDICATORS].map((indicator) => (
          <a
            key={indicator}
            href={linkTo(view, { indicator })}
            aria-current={indicator === filters.indicator ? "true" : undefined}
          >
            {indicator ?? "All"}
          </a>
        ))}
      </nav>
    </>
  );
  return (
    <Card title="Log" actions={choices}>
      <Table
        label="Health checks"
        columns={COLUMNS}
        rows={log.healthStatus}
        idOf={(entry) => laneId(entry) + entry.timestamp + entry.triggerType + entry.pingCount}
        empty="No such check in this period."
      />
      {(log.next !== null || filters.after !== undefined) && (
        <footer>
          {filters.after !== undefined && <a href={linkTo(view)}>Newest</a>}
          {log.next !== null && <a href={linkTo(view, { after: log.next })}>Older</a>}
        </footer>
      )}
    </Card>
  );
}
