// What `outturn run` shows on a terminal: where things are, and then each incident as it opens and closes.
import { createWriteStream } from "node:fs";
import type { Gateway } from "@outturn/gateway";
import { type Incident, spanText } from "@outturn/model";
import { clockOf, incidentLines, PLAIN_WIDTH, type Telling, wrapped } from "./lines.ts";

const LOOK_EVERY_MS = 1000;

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

/** The lines for what has changed since `told`, which it brings up to date. `isWhole` says that no incident is hidden. */
export function newsOf(
  told: Map<string, Incident>,
  open: readonly Incident[],
  isWhole: boolean,
  telling: Telling,
): string[] {
  const { now, width } = telling;
  const lines: string[] = [];
  const ids = new Set(open.map(({ id }) => id));
  for (const [id, { summary, since }] of told) {
    if (ids.has(id) || !isWhole) continue;
    told.delete(id);
    const words = `${summary} (closed at ${clockOf(now)}, ${spanText(now - Date.parse(since))} after it began)`;
    lines.push(...wrapped(words, width, "CLOSED"), "");
  }
  for (const incident of open) {
    const before = told.get(incident.id);
    told.set(incident.id, incident);
    const hasSpread = incident.spread?.some((name) => !before?.spread?.includes(name));
    if (before?.severity !== incident.severity || before.cause !== incident.cause || hasSpread)
      lines.push(...incidentLines(incident, telling), "");
  }
  return lines;
}

export function showFeed({ incidents }: Pick<Gateway, "incidents">, addresses: Addresses): { close(): Promise<void> } {
  // Node writes to a terminal on the event loop, where one that has stalled would stop the traffic.
  const terminal = createWriteStream("", { fd: 1, autoClose: false }).on("error", () => {});
  const write = (lines: readonly string[]): Promise<unknown> =>
    new Promise((resolve) => terminal.write(`${lines.join("\n")}\n`, resolve));
  const told = new Map<string, Incident>();
  let timer: NodeJS.Timeout | undefined;
  let isOpen = true;
  // The next look waits for this one's write, so nothing piles up behind a stalled terminal.
  const look = async (): Promise<void> => {
    const answer = await incidents?.incidents({ state: "open" }).catch(() => undefined);
    if (!isOpen) return;
    const open = answer?.incidents ?? [];
    const namesCluster = new Set(open.map(({ cluster }) => cluster)).size > 1;
    const telling = {
      now: Date.now(),
      width: process.stdout.columns || PLAIN_WIDTH,
      gateway: addresses.console,
      namesCluster,
    };
    const lines = newsOf(told, open, answer?.missing.length === 0, telling);
    if (lines.length > 0) await write(lines);
    timer = setTimeout(look, LOOK_EVERY_MS).unref();
  };
  void write(greeting(addresses)).then(look);
  return {
    async close(): Promise<void> {
      isOpen = false;
      clearTimeout(timer);
    },
  };
}
