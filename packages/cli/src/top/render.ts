import { calmOf, FAR_BEHIND_SECONDS, type Incident, someOf, spanText, usualText } from "@outturn/model";
import { headlineOf, incidentLines, type Telling, wrapped } from "./lines.ts";
import type { Overview } from "./overview.ts";
import { failureRows, totalsOf } from "./table.ts";

const MOST_FAILURES = 1000;

export interface Room {
  readonly width: number;
  readonly height: number;
  /** A later question got no answer. */
  readonly isStale?: boolean;
}

function warningsOf({ missing = [], lagSeconds = 0 }: Overview): string[] {
  return [
    ...(missing.length > 0 ? [`INCOMPLETE: the counts are too low, and lack ${missing.join(", ")}`] : []),
    ...(lagSeconds >= FAR_BEHIND_SECONDS
      ? [`BEHIND: the fleet has not counted the last ${spanText(lagSeconds * 1000)}`]
      : []),
  ];
}

/** The line that stands in place of the incidents. */
function calmLine(overview: Overview, isStale: boolean): string {
  const { incidents, cluster, otherClusters = [] } = overview;
  if (!incidents) return "This gateway is too old to name incidents. Until it is upgraded, go by the counts.";
  if (isStale) return "No incident was open at the last answer.";
  const { text } = calmOf({ clusters: incidents.clusters, incomplete: warningsOf(overview) }, cluster);
  return `${text}.${otherClusters.length > 0 ? ` The gateway knows ${someOf(otherClusters, 10)}.` : ""}`;
}

/** The first blocks that fit, and a line that says how many of `total` did not. */
function fitted(blocks: readonly string[][], total: number, height: number): string[] {
  const all = blocks.flat();
  if (all.length <= height && blocks.length === total) return all;
  const lines: string[] = [];
  let shown = 0;
  for (const block of blocks) {
    if (shown > 0 && lines.length + block.length >= height) break;
    lines.push(...block);
    shown++;
  }
  return shown < total ? [...lines, `... and ${total - shown} more`] : lines;
}

/** Every incident gets its sentence before any but the first gets its details. */
function openLines(incidents: readonly Incident[], telling: Telling, height: number): string[] {
  const blocks = incidents.map((incident) => headlineOf(incident, telling.width));
  let used = blocks.flat().length;
  for (const [i, incident] of incidents.entries()) {
    const whole = incidentLines(incident, telling);
    used += whole.length - (blocks[i]?.length ?? 0);
    if (used > height && i > 0) break;
    blocks[i] = whole;
  }
  return fitted(blocks, blocks.length, height);
}

/** The overview as lines of text. The incidents have the first claim on the room, and the table gets what is left. */
export function renderOverview(overview: Overview, now: number, { width, height, isStale = false }: Room): string[] {
  const { gateway, duration, failing } = overview;
  const { incidents = [], usual = [], clusters = [] } = overview.incidents ?? {};
  const namesCluster = clusters.length > 1;
  const heading = [...warningsOf(overview), ...totalsOf(overview), ""].flatMap((line) => wrapped(line, width));
  const usuals = usual.map((one) => (namesCluster ? `${one.cluster}: ` : "") + usualText(one));
  const usualLines = usual.length > 0 ? wrapped(someOf(usuals, 2, "; "), width, "Usual:") : [];
  const open =
    incidents.length > 0
      ? openLines(incidents, { now, width, gateway, namesCluster }, height - heading.length - usualLines.length)
      : wrapped(calmLine(overview, isStale), width);
  const lines = [...heading, ...open, ...usualLines];

  const [titles = [], ...rows] = failureRows(overview, now, width, Math.min(MOST_FAILURES, Math.max(0, height)));
  const caption = [
    "",
    ...wrapped(`Failures counted in the last ${duration}, the most frequent first:`, width),
    ...titles,
  ];
  const left = height - lines.length - caption.length;
  const hasRoom = rows[0] !== undefined && rows[0].length < left;
  return hasRoom ? [...lines, ...caption, ...fitted(rows, failing.length, left)] : lines;
}
