import { type Action, UNKNOWN_ACTION } from "@outturn/model";
import type { RouteSetting } from "../settings.ts";
import { engineRoutes } from "./engine.ts";
import { isParameter } from "./patterns.ts";
import { PluginRoutes } from "./plugins.ts";
import { type Route, routeOf } from "./route.ts";
import { segmentsOf } from "./target.ts";
import type { Trie } from "./trie.ts";

export interface RouterOptions {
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

/** Names the action of a request, from its method and its raw target. */
export class Router {
  readonly #configured: readonly Configured[];
  readonly #engine: Trie<Route> | undefined;
  readonly #plugins = new PluginRoutes();
  readonly #unknown: Route;

  constructor({ routes = [], engine = true }: RouterOptions = {}) {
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
    const segments = segmentsOf(target);
    const own = this.#engine && (this.#engine.find(method, segments) ?? this.#plugins.find(method, segments));
    for (const configured of this.#configured) {
      if (!fits(configured, method, segments)) continue;
      // A new name for one of the engine's routes must not hide the failures inside its replies.
      return own ? routeOf({ ...own, action: configured.route.action }) : configured.route;
    }
    if (own?.action.name === "nodes_info_action" && asksForAddresses(segments)) return routeOf({ ...own, sniff: true });
    return own ?? this.#unknown;
  }
}
