// An incident as lines for a terminal. All text passes through `wrapped`, which spells out control characters.
import { type Incident, percentText, printable, someOf, spanText } from "@outturn/model";
import wrapAnsi from "wrap-ansi";

/** The width of output that goes to no terminal. */
export const PLAIN_WIDTH = 80;
const MARGIN = 10;
const LEAST_WIDTH = 20;

/** With a `label`, even an empty one, the text stands in a column beside it. */
export function wrapped(text: string, width: number, label?: string): string[] {
  const margin = label === undefined ? 0 : MARGIN;
  return wrapAnsi(printable(text), Math.max(LEAST_WIDTH, width - margin), { hard: true })
    .split("\n")
    .map((line, i) => (i === 0 ? (label ?? "") : "").padEnd(margin) + line);
}

export function clockOf(time: number | string): string {
  return new Date(time).toLocaleTimeString("en-GB");
}

export interface Telling {
  readonly now: number;
  readonly width: number;
  /** The address that a runbook's path is under. */
  readonly gateway: string | undefined;
  readonly namesCluster: boolean;
}

export function headlineOf({ severity, summary }: Incident, width: number): string[] {
  return wrapped(summary, width, severity.toUpperCase());
}

export function incidentLines(incident: Incident, { now, width, gateway, namesCluster }: Telling): string[] {
  const { cluster, at_node, via, indices, clients, since, count, share, detail, folded, next, runbook } = incident;
  const some = (label: string, names: readonly string[]): string | false =>
    names.length > 0 && `${label} ${someOf(names)}`;
  const facts = [
    namesCluster && `cluster ${cluster}`,
    at_node !== null && `on ${at_node}`,
    some("via", via),
    `since ${clockOf(since)} (${spanText(now - Date.parse(since))})`,
    count > 0 && `${Math.round(count).toLocaleString("en")} failed${share === null ? "" : ` (${percentText(share)})`}`,
    some("in", indices),
    some("from", clients),
  ];
  const link = runbook.startsWith("/") ? gateway && gateway.replace(/\/$/, "") + runbook : runbook;
  const lines = [
    facts.filter(Boolean).join("; "),
    detail,
    folded.length > 0 &&
      `With it: ${someOf(
        folded.map(({ summary }) => summary),
        3,
        "; ",
      )}`,
    `Next: ${next}`,
    link && `Runbook: ${link}`,
  ];
  return [...headlineOf(incident, width), ...lines.flatMap((line) => (line ? wrapped(line, width, "") : []))];
}
