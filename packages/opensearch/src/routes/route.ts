import type { Action, ActionGroup, Category, Operation } from "@outturn/model";

/** What is looked for in a reply. The error's type is read from every route's failures, except with `nothing`. */
export type Reads = "nothing" | "error" | "shards" | "write" | "bulk" | "stream" | "mget" | "msearch" | "byQuery";

export interface Route {
  readonly action: Action;
  /** The engine's own action, which `action` may rename. */
  readonly engineAction?: Action | undefined;
  /** What the path means instead to an engine with mapping types. Only the reply shows which of the two it was. */
  readonly typed?: Route | undefined;
  readonly reads: Reads;
  /** What a single write does, or a by-query call to each document. */
  readonly operation?: Operation | undefined;
  /** Which segment of the path names the index, counted from 0. */
  readonly indexAt?: number | undefined;
  /** Which segment of the path is the document's id. */
  readonly idAt?: number | undefined;
  /** The plugin that serves it, as its paths spell it but without the underscore: `security_analytics`. */
  readonly plugin?: string | undefined;
  /** The request asks for the nodes' HTTP addresses, as a client does before it dials them itself. */
  readonly sniff: boolean;
}

/** One entry of `routes`. It is not derived from its schema, since zod's declarations need `esModuleInterop`. */
export interface RouteSetting {
  method?: string | string[] | undefined;
  path: string;
  action: string;
  group?: ActionGroup | undefined;
  category?: Category | undefined;
}

/** Every route has every key, in one order, so that the code that reads them stays monomorphic. */
export function routeOf({
  action,
  engineAction,
  typed,
  reads,
  operation,
  indexAt,
  idAt,
  plugin,
  sniff,
}: Omit<Route, "sniff"> & Partial<Route>): Route {
  return { action, engineAction, typed, reads, operation, indexAt, idAt, plugin, sniff: sniff ?? false };
}
