// The marks in the navigation. They count what the gateway says of each thing, and judge nothing themselves.
import { openIncidents, type SystemStatus } from "../api/system-status.ts";
import { plural } from "../format.ts";
import { type Filters, type PageName, passes } from "../view.ts";

/** Something on another page that needs a look. */
export interface Notice {
  readonly page: PageName;
  readonly grave: boolean;
  readonly count: number;
  readonly text: string;
}

export function noticesOf(system: SystemStatus, filters: Filters): Notice[] {
  const { incidents, nodes, lostEngines, health, sinks } = system;
  const notices: Notice[] = [];
  const note = (page: PageName, grave: boolean, names: readonly string[], noun: string, state: string): void => {
    const named = [...new Set(names)];
    const text = `${plural(names.length, noun)} ${state}: ${named.slice(0, 3).join(", ")}${named.length > 3 ? ", …" : ""}`;
    if (names.length > 0) notices.push({ page, grave, count: names.length, text });
  };
  const unread = (page: PageName, { message }: Error): void => {
    notices.push({ page, grave: false, count: 1, text: `No answer about ${page}. ${message}` });
  };

  if (incidents instanceof Error) unread("incidents", incidents);
  const open = openIncidents(system).filter(({ cluster }) => passes(filters, { cluster }));
  const isGrave = open.some(({ severity }) => severity === "critical");
  note(
    "incidents",
    isGrave,
    open.map(({ cause }) => cause),
    "incident",
    "open",
  );
  const lost = lostEngines.filter(({ cluster }) => passes(filters, { cluster }));
  note(
    "nodes",
    true,
    lost.map(({ node }) => node),
    "engine",
    "not serving",
  );
  if (nodes instanceof Error) unread("nodes", nodes);
  else {
    const silent = nodes.filter(({ cluster, state }) => state === "silent" && passes(filters, { cluster }));
    note(
      "nodes",
      true,
      silent.map(({ node }) => node),
      "node",
      "silent",
    );
  }
  if (health instanceof Error) unread("health", health);
  else {
    for (const colour of ["RED", "YELLOW"]) {
      const entries = health.filter(({ cluster, indicator }) => indicator === colour && passes(filters, { cluster }));
      const names = entries.map(({ pluginId, nodeId }) => `${pluginId} on ${nodeId}`);
      note("health", colour === "RED", names, "health check", colour);
    }
  }
  if (sinks instanceof Error) unread("sinks", sinks);
  else {
    const troubled = sinks.filter((sink) => sink.state !== "ok");
    note(
      "sinks",
      true,
      troubled.map(({ name }) => name),
      "sink",
      "in trouble",
    );
  }
  return notices;
}
