import { printable } from "@outturn/model";
import type { JSX } from "preact";
import { needed, type ShownSink } from "../api/system-status.ts";
import { bytes, count, span } from "../format.ts";
import { Card, type Column, Finding, Table } from "../parts/card.tsx";
import { Mark } from "../parts/marks.tsx";
import { Ago, Name } from "../parts/text.tsx";
import type { Loader } from "../shown.ts";

const STATES = {
  ok: { tone: "good", says: "is up to date" },
  behind: { tone: "warn", says: "is behind. What it is owed is kept on disk." },
  retrying: { tone: "bad", says: "is failing. What it is owed is kept on disk and tried again." },
  dropping: { tone: "bad", says: "refused records of its last batch for good." },
} as const;

export const loadSinks: Loader = () => async (_client, system) => <Sinks sinks={needed((await system).sinks)} />;

function idOf({ name, partition, gateway }: ShownSink): string {
  return JSON.stringify([name, partition, gateway]);
}

const COLUMNS: readonly Column<ShownSink>[] = [
  {
    title: "Sink",
    cell: ({ name, type, partition, gateway }) => (
      <>
        <Name text={name} />
        <small>
          {printable(
            [type, partition && `partition ${partition}`, gateway && `gateway ${gateway}`].filter(Boolean).join(", "),
          )}
        </small>
      </>
    ),
  },
  { title: "State", cell: (sink) => <Mark tone={STATES[sink.state].tone}>{sink.state}</Mark> },
  { title: "Lag", class: "number", cell: ({ lag }) => span(lag.seconds * 1000) },
  { title: "Batches owed", class: "number", cell: ({ lag }) => `${count(lag.batches)} (${bytes(lag.bytes)})` },
  { title: "Records sent", class: "number", cell: ({ sent }) => count(sent.records) },
  { title: "Dropped", class: "number", cell: (sink) => count(sink.dropped_records) },
  { title: "Retries", class: "number", cell: ({ retries }) => count(retries) },
  { title: "Merged", class: "number", cell: (sink) => count(sink.merged_batches) },
  { title: "Last success", cell: (sink) => <Ago time={sink.last_success} /> },
  {
    title: "Last error",
    class: "wide",
    cell: ({ last_error: error }) => (
      <>
        <Name text={error?.message} />
        <small>{error && <Ago time={error.time} />}</small>
      </>
    ),
  },
];

function Sinks({ sinks }: { readonly sinks: readonly ShownSink[] }): JSX.Element {
  const troubled = sinks.filter((sink) => sink.state !== "ok");
  // In a fleet a sink has a line for each partition, and one sentence is enough.
  const named = [...new Map(troubled.map((sink) => [sink.name, STATES[sink.state]]))];
  return (
    <>
      {named.map(([name, { tone, says }]) => (
        <Finding key={name} tone={tone}>
          <p class="lead">
            <Name text={name} /> {says}
          </p>
        </Finding>
      ))}
      <Card
        title="Delivery"
        hint="Lag is the age of the oldest batch that a sink is owed. Counts are since the gateway started."
      >
        <Table
          label="Sinks"
          columns={COLUMNS}
          rows={sinks}
          idOf={idOf}
          empty="This gateway has no sink. Add one with --sink, such as --sink prometheus=URL."
        />
      </Card>
    </>
  );
}
