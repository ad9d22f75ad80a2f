import { printable } from "@outturn/model";
import type { JSX } from "preact";
import { linkTo, NAMING, type View, WINDOWS, type WindowName } from "../view.ts";
import { Name } from "./text.tsx";

interface Props {
  readonly title: string;
  readonly view: View;
  readonly clusters: readonly string[];
}

export function Toolbar({ title, view, clusters }: Props): JSX.Element {
  const { filters, page } = view;
  const chosen = NAMING.filter((key) => filters[key] !== undefined);
  const hasPeriod = filters.from !== undefined || filters.to !== undefined;
  return (
    <div class="toolbar">
      <h1>{title}</h1>
      {chosen.map((key) => (
        <a key={key} class="chip" href={linkTo(view, { [key]: undefined })}>
          <span class="unseen">Remove the filter </span>
          <span class="muted">{key === "at_node" ? "on" : key}</span> <Name text={filters[key]} />
          <span aria-hidden="true">×</span>
        </a>
      ))}
      {chosen.length > 1 && <a href={linkTo({ ...view, filters: {} })}>Clear all</a>}
      {page !== "sinks" && (
        <div class="choices">
          {clusters.length > 1 && (
            <select
              aria-label="Cluster"
              value={filters.cluster === undefined ? -1 : clusters.indexOf(filters.cluster)}
              onChange={({ currentTarget }) => {
                location.hash = linkTo(view, { cluster: clusters[Number(currentTarget.value)], node: undefined });
              }}
            >
              <option value={-1}>All clusters</option>
              {clusters.map((cluster, i) => (
                <option key={cluster} value={i}>
                  {printable(cluster)}
                </option>
              ))}
            </select>
          )}
          {page !== "incidents" && (
            <nav class="segments" aria-label="Window">
              {(Object.keys(WINDOWS) as WindowName[]).map((window) => (
                <a
                  key={window}
                  href={linkTo(view, { window, from: undefined, to: undefined })}
                  title={`The last ${WINDOWS[window].words}`}
                  aria-current={window === view.window && !hasPeriod ? "true" : undefined}
                >
                  {window}
                </a>
              ))}
            </nav>
          )}
        </div>
      )}
    </div>
  );
}
