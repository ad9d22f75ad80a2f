import type { Descriptors, SeriesValue } from "@outturn/model";
import type { Clock } from "@outturn/runtime";
import { TimeSlicer } from "../../time/time-slicer.ts";
import { DAY, HOUR } from "../../time/units.ts";
import type { Row, Selection } from "../reader.ts";
import type { PageColumns } from "../state/series.ts";
import type { Windows } from "../state/windows.ts";
import { Grouping, hasValue, type RowSum } from "./grouping.ts";
import { type WindowFrame, WindowSums } from "./window-sums.ts";

const MAX_POINTS = 1_000_000;

/** The series that one query reads: the live ones, or those of a checkpoint. */
export interface LedgerView {
  readonly clock: Clock;
  readonly descriptors: Descriptors;
  readonly windows: Windows;
  readonly nodes: readonly { readonly id: number; readonly node: string; readonly pages: readonly PageColumns[] }[];
  readonly departed: readonly PageColumns[];
  readonly lastNodeId: number;
  /** Leaves out the increases that came after the checkpoint of this number. */
  readonly checkpoint?: number | undefined;
}

/** The date at which a query's window ends, and what to add to a date to get the ledger's time. */
export interface Moment {
  readonly date: number;
  readonly skewMs: number;
}

/** The frame is in the ledger's time, and its steps begin at round dates. */
function frameOf(
  { duration, step }: Selection,
  intervalMs: number,
  { date: now, skewMs }: Moment,
): WindowFrame | undefined {
  if (duration === undefined && step === undefined) return undefined;
  const length = Math.min(duration ?? HOUR, DAY);
  const since = now - length;
  const whole = Math.ceil(Math.max(step ?? length, length / MAX_POINTS, 1) / intervalMs) * intervalMs;
  const firstStep = Math.floor(since / whole) * whole;
  const steps = Math.floor((now - firstStep) / whole) + 1;
  return { since: since + skewMs, firstStep: firstStep + skewMs, step: whole, steps };
}

/** In a window, counts come from the windows, and the page gives only the times at which they rose. */
function addPage(
  grouping: Grouping,
  descriptors: Descriptors,
  page: PageColumns,
  node: string | undefined,
  windowed: boolean,
): void {
  const { ids, values } = page;
  for (let i = 0; i < values.length; i++) {
    const id = ids[i] as number;
    const value = values[i] as number;
    const group = hasValue(descriptors, id, value) && grouping.groupOf(descriptors, id);
    if (!group) continue;
    const sum = grouping.sumOf(group, node);
    if (descriptors.typeOf(id) === "gauge") {
      sum.isReading = true;
      sum.add(value, undefined);
      continue;
    }
    if (!windowed) sum.add(value, page.histograms[i]);
    sum.first = Math.min(sum.first, page.first[i] as number);
    sum.last = Math.max(sum.last, page.last[i] as number);
  }
}

function highest(sums: readonly RowSum[], limit: number): RowSum[] {
  const rows = sums.filter((sum) => sum.value !== 0 || sum.isReading);
  return rows.length > limit ? rows.sort((a, b) => b.value - a.value).slice(0, limit) : rows;
}

function rowOf(
  { key, value, histogram, first, last, points }: RowSum,
  frame: WindowFrame | undefined,
  { skewMs }: Moment,
): Row {
  return {
    key,
    value,
    histogram,
    firstSeen: last > 0 ? first - skewMs : undefined,
    lastSeen: last > 0 ? last - skewMs : undefined,
    points:
      frame &&
      points &&
      Array.from(points, (amount, i) => [frame.firstStep - skewMs + i * frame.step, amount] as const),
  };
}

/** `computed` are series that the gateway works out itself. Like gauges, they have a present value and no windows. */
export async function select(
  { descriptors, windows, nodes, departed, lastNodeId, checkpoint, clock }: LedgerView,
  selection: Selection,
  computed: readonly SeriesValue[],
  moment: Moment,
): Promise<Row[]> {
  const slicer = new TimeSlicer(clock);
  const grouping = new Grouping(selection);
  const frame = frameOf(selection, windows.intervalMs, moment);
  for (const series of computed) {
    const group = grouping.wantsNode(series.node) && grouping.groupOfSeries(series);
    if (!group || series.type === "histogram") continue;
    const sum = grouping.sumOf(group, series.node);
    sum.isReading = true;
    sum.add(series.value, undefined);
  }

  // A checkpoint moves counts from listed nodes to `departed`, so read that before the first await.
  const wantsDeparted = grouping.wantsNode(undefined);
  if (wantsDeparted) for (const page of departed) addPage(grouping, descriptors, page, undefined, frame !== undefined);
  const names = new Map<number, string | null>();
  for (const { id, node, pages } of nodes) {
    const wanted = grouping.wantsNode(node);
    names.set(id, wanted ? node : null);
    for (const page of wanted ? pages : []) {
      addPage(grouping, descriptors, page, node, frame !== undefined);
      if (slicer.due) await slicer.yield();
    }
  }

  const addWindow = async (window: WindowFrame, wanted: (sum: RowSum) => boolean): Promise<void> => {
    const sums = new WindowSums(window);
    await windows.read(selection.metric, window.since, checkpoint, (entry) => {
      const node = names.get(entry.node);
      if (node === null || (node === undefined && (!wantsDeparted || entry.node > lastNodeId))) return;
      const group = grouping.groupOf(descriptors, entry.descriptorId);
      const sum = group?.byNode.get(grouping.byNode ? node : undefined);
      if (sum && wanted(sum)) sums.add(sum, entry);
    });
    sums.finish();
  };
  let limit = selection.limit ?? Infinity;
  const only = selection.only && new Set(selection.only.map((key) => JSON.stringify(key)));
  let chosen = only ? grouping.sums.filter(({ key }) => only.has(JSON.stringify(key))) : grouping.sums;
  if (frame && selection.step !== undefined) {
    limit = Math.min(limit, Math.ceil(MAX_POINTS / frame.steps));
    if (chosen.length * frame.steps > MAX_POINTS) {
      await addWindow(frame, () => true);
      chosen = highest(chosen, limit);
      for (const sum of chosen) {
        if (sum.isReading) continue;
        sum.value = 0;
        sum.histogram = undefined;
      }
    }
    for (const sum of chosen) if (!sum.isReading) sum.points = new Float64Array(frame.steps);
    await addWindow(frame, (sum) => sum.points !== undefined);
  } else if (frame) await addWindow(frame, () => true);

  const rows: Row[] = [];
  for (const sum of highest(chosen, limit)) {
    rows.push(rowOf(sum, frame, moment));
    if (rows.length % 64 === 0 && slicer.due) await slicer.yield();
  }
  return rows;
}
