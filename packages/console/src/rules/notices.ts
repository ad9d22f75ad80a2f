import type { SinkStatus } from "@outturn/model";
import type { SystemStatus } from "../api/system-status.ts";
import { plural } from "../format.ts";
import { type Filters, type PageName, passes } from "../view.ts";

const LAG_LIMIT_SECONDS = 60;

/** Something on another page that needs a look. */
export interface Notice {
  readonly page: PageName;
  readonly grave: boolean;
  readonly count: number;
  readonly text: string;
}

/** A hanging send reports no error, so a sink with a long lag counts as troubled too. */
export function sinkState({ state, lag }: SinkStatus): SinkStatus["state"] | "behind" {
  return state === "ok" && lag.seconds > LAG_LIMIT_SECONDS ? "behind" : state;
}

export function noticesOf({ nodes, health, sinks }: SystemStatus, filters: Filters): Notice[] {
  const notices: Notice[] = [];
  const note = (page: PageName, grave: boolean, names: readonly string[], noun: string, state: string): void => {
    const named = [...new Set(names)];
    const text = `${plural(names.length, noun)} ${state}: ${named.slice(0, 3).join(", ")}${named.length > 3 ? ", …" : ""}`;
    if (names.length > 0) notices.push({ page, grave, count: names.length, text });
  };
  const unread = (page: PageName, { message }: Error): void => {
    notices.push({ page, grave: false, count: 1, text: `No answer about ${page}. ${message}` });
  };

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
    const troubled = sinks.filter((sink) => sinkState(sink) !== "ok");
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
