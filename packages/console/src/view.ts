// What the page shows. All of it is in the URL's fragment, so a link shares it and the server never sees it.
import { parseDuration } from "@outturn/model";

export const PAGES = ["incidents", "causes", "overview", "nodes", "health", "pressure", "sinks"] as const;
export type PageName = (typeof PAGES)[number];

/** Past an hour the gateway keeps slots of five minutes, so those steps are multiples of that. */
export const WINDOWS = {
  "1m": { step: "2s", refresh: 2000, words: "minute" },
  "5m": { step: "5s", refresh: 2000, words: "5 minutes" },
  "15m": { step: "15s", refresh: 5000, words: "15 minutes" },
  "1h": { step: "1m", refresh: 10_000, words: "hour" },
  "6h": { step: "5m", refresh: 30_000, words: "6 hours" },
  "24h": { step: "20m", refresh: 60_000, words: "24 hours" },
} as const;
export type WindowName = keyof typeof WINDOWS;
const DEFAULT_WINDOW = "5m";

/** The filters that match a name. The others set the period and the page of the health log. */
export const NAMING = [
  "cluster",
  "cause",
  "subject",
  "at_node",
  "node",
  "action",
  "index",
  "client",
  "outcome",
  "reason",
  "plugin",
  "indicator",
] as const;
const FILTERS = [...NAMING, "from", "to", "after"] as const;
type FilterKey = (typeof FILTERS)[number];
export type Filters = { readonly [key in FilterKey]?: string | undefined };

/** The filters that each page applies. A link to another page drops the rest. */
const FILTERS_OF: Readonly<Record<PageName, readonly FilterKey[]>> = {
  incidents: ["cluster"],
  causes: ["cluster", "cause", "subject", "at_node", "node", "action", "index", "client"],
  overview: ["cluster", "node", "action", "index", "outcome", "reason"],
  nodes: ["cluster", "action", "index", "outcome", "reason"],
  health: ["cluster", "node", "plugin", "indicator", "from", "to", "after"],
  pressure: ["cluster", "node"],
  sinks: [],
};

export interface View {
  readonly page: PageName;
  readonly window: WindowName;
  readonly filters: Filters;
}

/** A change of view. A filter that is given as undefined is taken away. */
export type ViewChange = Filters & { readonly page?: PageName; readonly window?: WindowName };

export function lengthOf(window: WindowName): number {
  return parseDuration(window) ?? 0;
}

/** The shortest window that reaches back this far, and no shorter than the default. */
export function windowOver(milliseconds: number): WindowName {
  const least = Math.max(milliseconds, lengthOf(DEFAULT_WINDOW));
  return (Object.keys(WINDOWS) as WindowName[]).find((window) => lengthOf(window) >= least) ?? "24h";
}

/** Whatever is unknown in the fragment is ignored, so an old or mangled link still opens. */
export function viewOf(fragment: string): View {
  const [, path, query] = /^#?\/?([^?]*)\??(.*)$/s.exec(fragment) ?? [];
  const given = new URLSearchParams(query);
  const page = PAGES.find((name) => name === path) ?? "incidents";
  const window = given.get("window") ?? "";
  return {
    page,
    window: Object.hasOwn(WINDOWS, window) ? (window as WindowName) : DEFAULT_WINDOW,
    filters: Object.fromEntries(FILTERS_OF[page].flatMap((key) => (given.has(key) ? [[key, given.get(key)]] : []))),
  };
}

export function linkTo(view: View, change: ViewChange = {}): string {
  // The health log's cursor is valid only for the current filters, so a link drops it.
  const { page = view.page, window = view.window, ...filters } = { ...view.filters, after: undefined, ...change };
  const query = new URLSearchParams(window === DEFAULT_WINDOW ? {} : { window });
  for (const key of FILTERS_OF[page]) {
    const value = filters[key];
    if (value !== undefined) query.set(key, value);
  }
  return `#/${page}${query.size > 0 ? `?${query}` : ""}`;
}

/** Whether something with these names passes the filters on them. */
export function passes(filters: Filters, names: Filters): boolean {
  return NAMING.every((key) => !(key in names) || filters[key] === undefined || filters[key] === names[key]);
}
