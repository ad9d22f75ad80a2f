import { type ComponentChildren, createContext } from "preact";
import { useContext } from "preact/hooks";
import type { ApiClient } from "./api/client.ts";
import type { SystemStatus } from "./api/system-status.ts";
import { type View, viewOf } from "./view.ts";

/** Makes the loader of a page's content for one view. `system` is being loaded for the frame at the same time. */
export type Loader = (view: View) => (client: ApiClient, system: Promise<SystemStatus>) => Promise<ComponentChildren>;

/** The context that every component of a page can read. */
export interface Shown {
  readonly view: View;
  /** When it was loaded, by the gateway's clock. */
  readonly now: number;
  /** Part of the fleet or of an answer is missing, so a count is only a lower bound. */
  readonly incomplete: boolean;
  /** A later load has failed. */
  readonly stale: boolean;
  /** There are several clusters, so a name alone does not say which node is meant. */
  readonly manyClusters: boolean;
  readonly lostEngines: SystemStatus["lostEngines"];
  readonly token: string | undefined;
  refresh(): void;
}

export const ShownContext = createContext<Shown>({
  view: viewOf(""),
  now: 0,
  incomplete: false,
  stale: false,
  manyClusters: false,
  lostEngines: [],
  token: undefined,
  refresh() {},
});

export function useShown(): Shown {
  return useContext(ShownContext);
}

/** Gives a look-up of what is wrong with a node's engine, such as `down`. Nothing of such a node may be green. */
export function useEngineFault(): (cluster: string, node: string) => string | undefined {
  const { lostEngines } = useShown();
  return (cluster, node) => lostEngines.find((lost) => lost.cluster === cluster && lost.node === node)?.state;
}
