// A failure as a row: which action, via which node, why and since when.
import type { JSX } from "preact";
import { count, percent, span } from "../format.ts";
import type { Failure } from "../rules/failures.ts";
import { useShown } from "../shown.ts";
import { linkTo } from "../view.ts";
import { type Column, Table } from "./card.tsx";
import { OUTCOME_WORDS, Swatch } from "./marks.tsx";
import { Ago, Clock, Name, NodeName, Total } from "./text.tsx";

const NODES_NAMED = 3;

type Props = { readonly failure: Failure };

function Nodes({ failure: { nodes, key, outcome } }: Props): JSX.Element {
  const { view, manyClusters } = useShown();
  const { cluster, action, index, reason } = key;
  // In the order of their names, or near-equal counts would shuffle them at every refresh.
  const named = nodes.slice(0, NODES_NAMED).sort((a, b) => (a.name ?? "").localeCompare(b.name ?? ""));
  const all = linkTo(view, { page: "nodes", action, index, outcome, reason, ...(manyClusters && { cluster }) });
  return (
    <>
      {named.map(({ name }, i) => (
        <span key={name}>
          {i > 0 && ", "}
          <NodeName cluster={cluster} node={name} />
        </span>
      ))}
      {nodes.length > NODES_NAMED && (
        <>
          {" "}
          and <a href={all}>{count(nodes.length - NODES_NAMED)} more</a>
        </>
      )}
    </>
  );
}

function Reason({ failure: { key, outcome } }: Props): JSX.Element {
  if (key.reason === undefined) return <Name text={`HTTP ${key.status}`} to={{ outcome }} />;
  return <Name text={key.reason} to={{ reason: key.reason }} />;
}

function Start({ failure: { onset } }: Props): JSX.Element {
  if (!onset) return <span class="muted">–</span>;
  return (
    <>
      {onset.orEarlier && "before "}
      <Clock time={onset.time} />
    </>
  );
}

function Course({ failure: { onset, ongoing, last } }: Props): JSX.Element {
  const { now } = useShown();
  if (!ongoing) {
    return (
      <>
        last seen <Ago time={last} />
      </>
    );
  }
  return <>{onset && `for ${onset.orEarlier ? "over " : ""}${span(now - onset.time)}`}</>;
}

function Trend({ failure: { points, outcome } }: Props): JSX.Element {
  const peak = Math.max(...points.map(({ value }) => value));
  const bars = points.map(({ value }, i) => (value > 0 ? `M${i} 20h1v-${Math.max(2, (20 * value) / peak)}h-1z` : ""));
  return (
    <svg
      class={`trend ${outcome}`}
      viewBox={`0 0 ${points.length || 1} 20`}
      preserveAspectRatio="none"
      aria-hidden="true"
    >
      <path d={bars.join("")} />
    </svg>
  );
}

const COLUMNS: readonly Column<Failure>[] = [
  {
    title: "Action",
    cell: ({ key: { action }, kind }) => (
      <>
        <Name text={action} to={{ action }} />
        <small>{kind}</small>
      </>
    ),
  },
  {
    title: "Why",
    cell: (failure) => (
      <>
        <Reason failure={failure} />
        <small>
          <Swatch outcome={failure.outcome} /> {failure.key.status} {OUTCOME_WORDS[failure.outcome]}
        </small>
      </>
    ),
  },
  { title: "Via", class: "names", cell: (failure) => <Nodes failure={failure} /> },
  { title: "Index", cell: ({ key: { index } }) => <Name text={index} to={{ index }} /> },
  {
    title: "Since",
    cell: (failure) => (
      <>
        <Start failure={failure} />
        <small>
          <Course failure={failure} />
        </small>
      </>
    ),
  },
  { title: "Failed", class: "number", cell: (failure) => <Total value={failure.count} /> },
  { title: "Share", class: "number", cell: ({ share }) => percent(share) },
  { title: "Trend", cell: (failure) => <Trend failure={failure} /> },
];

export function FailureTable({
  label,
  failures,
}: {
  readonly label: string;
  readonly failures: readonly Failure[];
}): JSX.Element {
  return <Table label={label} columns={COLUMNS} rows={failures} idOf={({ id }) => id} empty="None seen." />;
}
