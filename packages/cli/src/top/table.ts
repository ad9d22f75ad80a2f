import { isFailure, type NodeState, type Outcome, printable, type QueryResponseRow } from "@outturn/model";
import type { Overview } from "./overview.ts";

const MAX_CELL = 40;

/** The overview as lines of text, with at most `maxRows` kinds of failure, the most frequent first. */
export function renderOverview(overview: Overview, now: number, maxRows: number): string[] {
  const { duration, missing = [], requests, items, nodes } = overview;
  const inState = (state: NodeState): string[] =>
    nodes.filter((node) => node.state === state).map(({ node }) => cell(node));
  const silent = inState("silent");
  const heading = [
    ...(missing.length > 0 ? [printable(`INCOMPLETE: the counts are too low, and lack ${missing.join(", ")}`)] : []),
    `Last ${duration}, nodes: ${inState("live").length} live${silent.length > 0 ? `, ${silent.length} silent (${silent.slice(0, 5).join(", ")})` : ""}`,
    `Requests: ${share(requests)}, ${total(requests.filter(({ key }) => key.outcome === "partial"))} of them inside a 2xx`,
    `Items:    ${share(items)}`,
    "",
  ];
  const failing = overview.failing.toSorted((a, b) => (b.value ?? 0) - (a.value ?? 0));
  if (failing.length === 0)
    return [...heading, missing.length > 0 ? "Nothing is failing in the rest." : "Nothing is failing."];

  const severalClusters = new Set([...requests, ...items].map(({ key }) => key.cluster)).size > 1;
  const rows = failing
    .slice(0, maxRows)
    .map(({ key, value, first_seen, last_seen }) => [
      number(value ?? 0),
      key.action,
      key.operation ? `${key.operation} item` : "request",
      severalClusters ? `${key.cluster}/${key.node ?? "-"}` : key.node,
      key.status,
      key.reason ?? key.outcome,
      key.index,
      age(first_seen, now),
      age(last_seen, now),
    ]);
  const table = aligned([["COUNT", "ACTION", "WHAT", "NODE", "STATUS", "REASON", "INDEX", "FIRST", "LAST"], ...rows]);
  return [...heading, ...table, ...(failing.length > maxRows ? [`... and ${failing.length - maxRows} more`] : [])];
}

function sum(counts: readonly QueryResponseRow[]): number {
  return counts.reduce((all, { value }) => all + (value ?? 0), 0);
}

function total(counts: readonly QueryResponseRow[]): string {
  return number(sum(counts));
}

function share(counts: readonly QueryResponseRow[]): string {
  const failed = sum(counts.filter(({ key }) => isFailure(key.outcome as Outcome)));
  const unknown = sum(counts.filter(({ key }) => key.outcome === "unknown"));
  const percent = failed > 0 ? ` (${((100 * failed) / sum(counts)).toFixed(1)}%)` : "";
  return `${total(counts)}, ${unknown > 0 ? `${number(unknown)} unknown, ` : ""}${number(failed)} failed${percent}`;
}

function number(value: number): string {
  return Math.round(value).toLocaleString("en-US");
}

function age(time: string | null, now: number): string | undefined {
  if (!time) return undefined;
  const seconds = Math.max(0, (now - Date.parse(time)) / 1000);
  const [size, unit] = (
    [
      [86_400, "d"],
      [3600, "h"],
      [60, "m"],
    ] as const
  ).find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.floor(seconds / size)}${unit} ago`;
}

function cell(value: unknown): string {
  const text = printable(String(value ?? "-"));
  return text.length > MAX_CELL ? `${text.slice(0, MAX_CELL - 3)}...` : text;
}

function aligned(rows: readonly (readonly unknown[])[]): string[] {
  const cells = rows.map((row) => row.map(cell));
  const widths = (cells[0] ?? []).map((_, column) => Math.max(...cells.map((row) => row[column]?.length ?? 0)));
  const pad = (text: string, column: number): string => text[column === 0 ? "padStart" : "padEnd"](widths[column] ?? 0);
  return cells.map((row) => row.map(pad).join("  ").trimEnd());
}
