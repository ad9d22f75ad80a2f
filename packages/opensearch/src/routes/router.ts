import { type Action, UNKNOWN_ACTION } from "@outturn/model";
import { engineRoutes } from "./engine.ts";
import { isParameter } from "./patterns.ts";
import { PluginRoutes } from "./plugins.ts";
import { type Route, type RouteSetting, routeOf } from "./route.ts";
import { segmentsOf } from "./target.ts";
import type { Trie } from "./trie.ts";
import { routeByEnding, typedRoute } from "./typed.ts";

export interface RouterOptions {
  /** The path under which the upstream serves the engine, such as `/search`. */
  readonly pathPrefix?: string | undefined;
  /** Tried in order, before the engine's own. */
  readonly routes?: readonly RouteSetting[] | undefined;
  /** False where the upstream is some other HTTP service: only `routes` apply, and no body is read. */
  readonly engine?: boolean | undefined;
}

interface Configured {
  readonly methods: readonly string[] | undefined;
  readonly segments: readonly string[];
  /** The pattern ended in `**`. */
  readonly open: boolean;
  readonly route: Route;
}

function fits(configured: Configured, method: string, segments: readonly string[]): boolean {
  const length = configured.segments.length;
  return (
    (configured.methods?.includes(method) ?? true) &&
    (configured.open ? segments.length >= length : segments.length === length) &&
    configured.segments.every((segment, at) => isParameter(segment) || segment === segments[at])
  );
}

function asksForAddresses(segments: readonly string[]): boolean {
  return segments.at(-1)?.split(/,|%2C/i).includes("http") ?? false;
}

function shifted(route: Route, by: number): Route {
  const { indexAt, idAt, typed } = route;
  return routeOf({
    ...route,
    indexAt: indexAt === undefined ? undefined : indexAt + by,
    idAt: idAt === undefined ? undefined : idAt + by,
    typed: typed && shifted(typed, by),
  });
}

/** Names the action of a request, from its method and its raw target. */
export class Router {
  readonly #configured: readonly Configured[];
  readonly #engine: Trie<Route> | undefined;
  readonly #plugins = new PluginRoutes();
  readonly #unknown: Route;
  readonly #prefix: readonly string[];

  constructor({ routes = [], engine = true, pathPrefix = "" }: RouterOptions = {}) {
    this.#prefix = segmentsOf(pathPrefix);
    const reads = engine ? "error" : "nothing";
    this.#engine = engine ? engineRoutes() : undefined;
    this.#unknown = routeOf({ action: UNKNOWN_ACTION, reads });
    this.#configured = routes.map(({ method, path, action: name, group = "other", category }) => {
      const action: Action = { name, group, category: category ?? (group === "search" ? "searching" : "others") };
      const segments = segmentsOf(path);
      const open = segments.at(-1) === "**";
      if (open) segments.pop();
      const methods = method === undefined ? undefined : [method].flat();
      return { methods, segments, open, route: routeOf({ action, reads }) };
    });
  }

  match(method: string, target: string): Route {
    const whole = segmentsOf(target);
    const prefix = this.#prefix;
    const prefixed = prefix.length > 0 && prefix.every((segment, at) => segment === whole[at]);
    const segments = prefixed ? whole.slice(prefix.length) : whole;
    const found = this.#engine && this.#find(this.#engine, method, segments);
    const own = found && prefixed ? shifted(found, prefix.length) : found;
    for (const configured of this.#configured) {
      if (!fits(configured, method, whole) && !(prefixed && fits(configured, method, segments))) continue;
      const { action } = configured.route;
      // A new name for one of the engine's routes must not hide the failures inside its replies. A path that only
      // looks like a typed write is the user's own.
      const typed = own?.typed && own.typed.reads !== "write" ? routeOf({ ...own.typed, action }) : undefined;
      return own ? routeOf({ ...own, action, typed }) : configured.route;
    }
    if (own?.action.name === "nodes_info_action" && asksForAddresses(segments)) return routeOf({ ...own, sniff: true });
    return own ?? this.#unknown;
  }

  #find(engine: Trie<Route>, method: string, segments: readonly string[]): Route | undefined {
    const route = engine.find(method, segments) ?? this.#plugins.find(method, segments);
    if (route && !(segments[1] === "_doc" && segments[2]?.[0] === "_")) return route;
    const typed = typedRoute(engine, method, segments);
    if (typed) return routeOf({ ...(route ?? this.#unknown), typed });
    return route ?? routeByEnding(engine, method, segments);
  }
}
