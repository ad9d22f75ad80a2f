import { type HealthEntry, INDICATORS, type Indicator, type LatestHealth } from "@outturn/model";
import { lengthOf, type View } from "../view.ts";

export type LatestEntry = LatestHealth["healthStatus"][number];

export interface Period {
  readonly from: number;
  readonly to: number;
}

/** `from` and `to` where the view has them, and otherwise its window. It ends now at the latest. */
export function periodOf({ filters, window }: View, now: number): Period {
  const to = Math.min(Date.parse(filters.to ?? "") || now, now);
  return { from: Math.min(Date.parse(filters.from ?? "") || to - lengthOf(window), to - 1), to };
}

function worstOf(indicators: readonly Indicator[]): number {
  return indicators.reduce((worst, indicator) => Math.max(worst, INDICATORS.indexOf(indicator)), 0);
}

export interface Grid {
  readonly cluster: string;
  readonly plugins: readonly string[];
  readonly nodes: readonly { readonly node: string; readonly entries: ReadonlyMap<string, LatestEntry> }[];
}

/** A grid for each cluster, since clusters have different plugins. The least healthy nodes and plugins come first. */
export function gridsOf(latest: readonly LatestEntry[]): Grid[] {
  const clusters = new Map<string, Map<string, Map<string, LatestEntry>>>();
  for (const entry of latest) {
    const nodes = clusters.get(entry.cluster) ?? new Map<string, Map<string, LatestEntry>>();
    nodes.set(entry.nodeId, (nodes.get(entry.nodeId) ?? new Map()).set(entry.pluginId, entry));
    clusters.set(entry.cluster, nodes);
  }
  const rank = (entries: Map<string, LatestEntry>): number =>
    worstOf([...entries.values()].map((entry) => entry.indicator));
  const pluginRank = (nodes: Map<string, Map<string, LatestEntry>>, plugin: string): number =>
    worstOf([...nodes.values()].flatMap((entries) => entries.get(plugin)?.indicator ?? []));
  return Array.from(clusters, ([cluster, nodes]) => ({
    cluster,
    plugins: [...new Set([...nodes.values()].flatMap((entries) => [...entries.keys()]))]
      .sort()
      .sort((a, b) => pluginRank(nodes, b) - pluginRank(nodes, a)),
    nodes: Array.from(nodes, ([node, entries]) => ({ node, entries })).sort(
      (a, b) => rank(b.entries) - rank(a.entries),
    ),
  }));
}

/** The dependencies and indices that are not as they should be. */
export function troublesOf({ dependencies, indices }: HealthEntry): string[] {
  return [...dependencies, ...indices]
    .flatMap((states) => Object.entries(states))
    .filter(([, state]) => !["available", "loaded", "green"].includes(state))
    .map(([name, state]) => `${name}: ${state}`);
}

export interface StatusSpan extends Period {
  readonly indicator: Indicator;
}

export interface TimelineRow {
  readonly id: string;
  readonly entry: HealthEntry;
  readonly spells: readonly StatusSpan[];
}

/** The health entries of a period. They are complete from `wholeFrom` on, and only a selection before that. */
export interface HealthHistory {
  readonly entries: readonly HealthEntry[];
  readonly wholeFrom: number;
}

export function laneId({ cluster, nodeId, pluginId }: HealthEntry): string {
  return JSON.stringify([cluster, nodeId, pluginId]);
}

/**
 * Each plugin's colours over a period, the least healthy first. A check's colour lasts until the next check. Before
 * `wholeFrom` the next check may be missing, so a check is drawn as an instant and the time after it stays blank.
 */
export function lanesOf(
  { entries, wholeFrom }: HealthHistory,
  latest: readonly LatestEntry[],
  period: Period,
): TimelineRow[] {
  const lanes = new Map<string, { entry: HealthEntry; checks: StatusSpan[]; present?: StatusSpan }>();
  for (const entry of latest) {
    const present = { from: Date.parse(entry.since), to: period.to, indicator: entry.indicator };
    lanes.set(laneId(entry), { entry, checks: [], present });
  }
  for (const entry of entries) {
    const lane = lanes.get(laneId(entry)) ?? { entry, checks: [] };
    const time = Date.parse(entry.timestamp);
    lane.checks.push({ from: time, to: time, indicator: entry.indicator });
    lanes.set(laneId(entry), lane);
  }
  const rank = ({ spells }: TimelineRow): number => worstOf(spells.map(({ indicator }) => indicator));
  return Array.from(lanes, ([id, { entry, checks, present }]) => {
    const past = checks.filter(({ from }) => !present || from < present.from).sort((a, b) => a.from - b.from);
    const lasting = past.map((check, i) =>
      check.from < wholeFrom ? check : { ...check, to: (past[i + 1] ?? present ?? check).from },
    );
    const spells: StatusSpan[] = [];
    for (const { from, to, indicator } of present ? [...lasting, present] : lasting) {
      if (from > period.to) continue;
      const before = spells.at(-1);
      const start = before?.indicator === indicator && before.to >= from ? spells.pop()?.from : undefined;
      spells.push({ from: Math.max(start ?? from, period.from), to: Math.min(to, period.to), indicator });
    }
    return { id, entry, spells };
  })
    .filter(({ spells }) => spells.length > 0)
    .sort((a, b) => rank(b) - rank(a));
}
