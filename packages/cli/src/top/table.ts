// The counts that `top` shows around the incidents.
import { isFailure, lostEnginesOf, type Outcome, printable, type QueryResponseRow, someOf } from "@outturn/model";
import stringWidth from "string-width";
import type { Overview } from "./overview.ts";

const MAX_CELL = 40;

export function totalsOf({ duration, requests, items, nodes, incidents }: Overview): string[] {
  const lost = lostEnginesOf(incidents?.incidents ?? []);
  const states = new Map<string, string[]>([["live", []]]);
  for (const { cluster, node, state } of nodes) {
    const fault = state === "live" && lost.find((one) => one.cluster === cluster && one.node === node);
    const word = fault ? fault.state : state;
    if (word !== "left") states.set(word, (states.get(word) ?? []).concat(node));
  }
  const told = Array.from(
    states,
    ([word, names]) => `${names.length} ${word}${word === "live" ? "" : ` (${someOf(names, 5)})`}`,
  );
  return [
    `Last ${duration}, nodes: ${told.join(", ")}`,
    `Requests: ${share(requests)}, ${total(requests.filter(({ key }) => key.outcome === "partial"))} of them inside a 2xx`,
    `Items:    ${share(items)}`,
  ];
}

/** The lines of the table's titles, and then those of each of at most `maxRows` failures, the most frequent first. */
export function failureRows(
  { failing, requests, items }: Overview,
  now: number,
  width: number,
  maxRows: number,
): string[][] {
  const severalClusters = new Set([...requests, ...items].map(({ key }) => key.cluster)).size > 1;
  const rows = failing
    .toSorted((a, b) => (b.value ?? 0) - (a.value ?? 0))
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
  return aligned([["COUNT", "ACTION", "WHAT", "VIA", "STATUS", "REASON", "INDEX", "FIRST", "LAST"], ...rows], width);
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

/** A long name loses its middle, since pods and indices differ at their ends. */
function cell(value: unknown): string {
  const text = printable(String(value ?? "-"));
  if (stringWidth(text) <= MAX_CELL) return text;
  const letters = [...text];
  const shortened = (kept: number): string => `${letters.slice(0, kept).join("")}...${letters.slice(-kept).join("")}`;
  const longer = shortened(Math.floor((MAX_CELL - 3) / 2));
  return stringWidth(longer) <= MAX_CELL ? longer : shortened(Math.floor((MAX_CELL - 3) / 4));
}

/** The columns that do not fit go on a further line of their row, under the second column. */
function aligned(rows: readonly (readonly unknown[])[], width: number): string[][] {
  const cells = rows.map((row) => row.map(cell));
  const widths = (cells[0] ?? []).map((_, column) => Math.max(...cells.map((row) => stringWidth(row[column] ?? ""))));
  return cells.map(([count = "", ...rest]) => {
    const margin = widths[0] ?? 0;
    const lines: string[] = [];
    let line = count.padStart(margin);
    let used = margin;
    for (const [i, text] of rest.entries()) {
      const size = widths[i + 1] ?? 0;
      if (used + 2 + size > width && used > margin) {
        lines.push(line.trimEnd());
        [line, used] = [" ".repeat(margin), margin];
      }
      line += `  ${text}${" ".repeat(size - stringWidth(text))}`;
      used += 2 + size;
    }
    return [...lines, line.trimEnd()];
  });
}
