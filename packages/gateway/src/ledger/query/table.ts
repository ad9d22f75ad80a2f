// The query behind the node stats. With a thousand nodes, a row object for each series would cost several times as much
// as the rest of the response, mostly in garbage collection. So each node has a list of values, and all nodes share one
// list of keys.
import type { Attributes, Descriptors } from "@outturn/model";
import { TimeSlicer } from "../../time/time-slicer.ts";
import type { Line, Selection, Table } from "../reader.ts";
import type { PageColumns } from "../state/series.ts";
import { Grouping, hasValue } from "./grouping.ts";
import { type LedgerView, type Moment, select } from "./select.ts";

class TableBuilder implements Table {
  readonly keys: Attributes[] = [];
  readonly lines: Line[] = [];
  readonly #columns = new Map<unknown, number>();
  /** For each column, the line that had it last, and where. */
  readonly #lastLine: (Line | undefined)[] = [];
  readonly #lastPlace: number[] = [];

  begin(node: string | undefined): Line {
    const line = { node, firstSeen: undefined, columns: [], values: [] };
    this.lines.push(line);
    return line;
  }

  /** `name` is the same for equal keys. */
  add(line: Line, name: unknown, key: Attributes, value: number): void {
    let column = this.#columns.get(name);
    if (column === undefined) {
      column = this.keys.push(key) - 1;
      this.#columns.set(name, column);
    }
    if (this.#lastLine[column] === line) (line.values[this.#lastPlace[column] as number] as number) += value;
    else {
      this.#lastLine[column] = line;
      this.#lastPlace[column] = line.values.push(value) - 1;
      line.columns.push(column);
    }
  }
}

function addLine(
  table: TableBuilder,
  grouping: Grouping,
  descriptors: Descriptors,
  node: string | undefined,
  pages: readonly PageColumns[],
  skewMs: number,
): void {
  const line = table.begin(node);
  let earliest = Infinity;
  for (const { ids, values, first } of pages) {
    for (let i = 0; i < values.length; i++) {
      const id = ids[i] as number;
      const value = values[i] as number;
      const group = hasValue(descriptors, id, value) && grouping.groupOf(descriptors, id);
      if (!group) continue;
      table.add(line, group, group.key, value);
      if (descriptors.typeOf(id) !== "gauge") earliest = Math.min(earliest, first[i] as number);
    }
  }
  if (earliest < Infinity) line.firstSeen = earliest - skewMs;
}

/** `by` must hold `cluster`, and not `node`. */
export async function tableOf(view: LedgerView, selection: Selection, moment: Moment): Promise<Table> {
  const table = new TableBuilder();
  const slicer = new TimeSlicer(view.clock);
  if (selection.duration === undefined) {
    const grouping = new Grouping(selection);
    addLine(table, grouping, view.descriptors, undefined, view.departed, moment.skewMs);
    for (const { node, pages } of view.nodes) {
      addLine(table, grouping, view.descriptors, node, pages, moment.skewMs);
      if (slicer.due) await slicer.yield();
    }
  } else {
    let line: Line | undefined;
    for (const row of await select(view, { ...selection, by: ["node", ...selection.by] }, [], moment)) {
      const { node, ...key } = row.key;
      if (!line || line.node !== node || table.keys[line.columns[0] as number]?.cluster !== key.cluster) {
        line = table.begin(node as string | undefined);
      }
      table.add(line, JSON.stringify(key), key, row.value);
      if (row.firstSeen !== undefined) line.firstSeen = Math.min(line.firstSeen ?? Infinity, row.firstSeen);
      if (slicer.due) await slicer.yield();
    }
  }
  return { keys: table.keys, lines: table.lines.filter(({ values }) => values.length > 0) };
}
