// The words that the console and the terminal both put around incidents. They return plain text with names from traffic.
import type { MaybeIncomplete } from "./api.ts";
import type { Incident, IncidentsResponse, UsualFailure } from "./incidents.ts";

const ENGINE_FAULTS: ReadonlyMap<string, string> = new Map([
  ["engine_unreachable", "down"],
  ["engine_hung", "hung"],
  ["node_unreachable", "unreachable"],
]);

/** A node whose sidecar may well be live, while its engine serves nothing. */
export interface LostEngine {
  readonly cluster: string;
  readonly node: string;
  /** One word, such as `down`. */
  readonly state: string;
}

export function lostEnginesOf(open: readonly Incident[]): LostEngine[] {
  return open.flatMap(({ cluster, folded, ...own }) =>
    [own, ...folded].flatMap(({ cause, at_node: node }) => {
      const state = ENGINE_FAULTS.get(cause);
      return state && node !== null ? { cluster, node, state } : [];
    }),
  );
}

/**
 * What to say when no incident is open. `isSure` only if the whole fleet answered and its nodes are heard.
 * `asked` is the cluster that the answer was narrowed to.
 */
export function calmOf(
  { clusters, incomplete = [] }: MaybeIncomplete<Pick<IncidentsResponse, "clusters">>,
  asked: string | undefined,
): { readonly text: string; readonly isSure: boolean } {
  const doubt = (text: string): ReturnType<typeof calmOf> => ({ text, isSure: false });
  const sum = (state: "live" | "silent" | "left"): number => clusters.reduce((all, one) => all + one[state], 0);
  const silent = sum("silent");
  if (incomplete.length > 0) return doubt("No incident in the part that is known");
  if (clusters.length === 0)
    return doubt(asked === undefined ? "No node is sending to this gateway" : `No cluster is named "${asked}"`);
  if (sum("live") === 0) return doubt(`No node is heard now: ${silent} silent, ${sum("left")} left`);
  if (silent > 0) return doubt(`No incident, but ${silent === 1 ? "1 node is" : `${silent} nodes are`} silent`);
  return { text: "Nothing is failing", isSure: true };
}

export function someOf(names: readonly string[], most = 3, separator = ", "): string {
  const more = names.length - most;
  return names.slice(0, most).join(separator) + (more > 0 ? ` and ${more} more` : "");
}

/** Such as "version conflict in orders, 4 a second". */
export function usualText({ cause, indices, per_second: rate }: UsualFailure): string {
  const [amount, unit] = rate < 1 ? [rate * 60, "minute"] : [rate, "second"];
  const often = amount < 1 ? "under 1" : Number(amount.toPrecision(2)).toLocaleString("en");
  return `${cause.replaceAll("_", " ")}${indices.length > 0 ? ` in ${someOf(indices)}` : ""}, ${often} a ${unit}`;
}

/** Rounding never turns some failures into none, or most into all. */
export function percentText(share: number | undefined): string {
  if (share === undefined) return "–";
  if (share <= 0) return "0%";
  if (share >= 1) return "100%";
  if (share < 0.001) return "<0.1%";
  return share > 0.999 ? ">99.9%" : `${(share * 100).toFixed(1)}%`;
}

/** A length of time, as a person would say it. */
export function spanText(milliseconds: number): string {
  const seconds = Math.max(0, Math.floor(milliseconds / 1000));
  const minutes = Math.floor(seconds / 60);
  if (seconds < 60) return `${seconds} s`;
  if (minutes < 60) return `${minutes} min`;
  if (minutes >= 48 * 60) return `${Math.floor(minutes / 1440)} d`;
  return `${Math.floor(minutes / 60)} h${minutes % 60 ? ` ${minutes % 60} min` : ""}`;
}
