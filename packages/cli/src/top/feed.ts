// What `outturn run` shows on a terminal: where things are, and then each incident as it opens and closes.
import { createWriteStream } from "node:fs";
import type { Gateway } from "@outturn/gateway";
import { spanText } from "@outturn/model";
import { type Change, followIncidents } from "./changes.ts";
import { clockOf, incidentLines, PLAIN_WIDTH, type Telling, wrapped } from "./lines.ts";

interface Addresses {
  readonly clients: string | undefined;
  readonly console: string | undefined;
}

function greeting({ clients, console }: Addresses): string[] {
  return [
    "Outturn is running. Ctrl-C stops it.",
    ...(clients ? [`  Point clients at  ${clients}`] : []),
    ...(console ? [`  Console           ${console}/`] : []),
    "Incidents appear here as they open and close. For records, add --sink stdout.",
    "",
  ];
}

export function newsOf(changes: readonly Change[], telling: Telling): string[] {
  const { now, width } = telling;
  return changes.flatMap(({ kind, incident }) => {
    if (kind !== "closed") return [...incidentLines(incident, telling), ""];
    const { summary, since } = incident;
    const words = `${summary} (closed at ${clockOf(now)}, ${spanText(now - Date.parse(since))} after it began)`;
    return [...wrapped(words, width, "CLOSED"), ""];
  });
}

export function showFeed(gateway: Pick<Gateway, "incidents">, addresses: Addresses): { close(): Promise<void> } {
  // Node writes to a terminal on the event loop, where one that has stalled would stop the traffic.
  const terminal = createWriteStream("", { fd: 1, autoClose: false }).on("error", () => {});
  const write = (lines: readonly string[]): Promise<unknown> =>
    new Promise((resolve) => terminal.write(`${lines.join("\n")}\n`, resolve));
  void write(greeting(addresses));
  return followIncidents(gateway, (changes, open) => {
    const namesCluster = new Set(open.map(({ cluster }) => cluster)).size > 1;
    const width = process.stdout.columns || PLAIN_WIDTH;
    return write(newsOf(changes, { now: Date.now(), width, gateway: addresses.console, namesCluster }));
  });
}
