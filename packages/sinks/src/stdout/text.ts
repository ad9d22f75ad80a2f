import { type AnyRecord, printable } from "@outturn/model";

/** One long name must not push every later line off the screen. */
const WIDEST_COLUMN = 40;

function figure(value: number): string {
  return String(Number.isInteger(value) ? value : Number(value.toPrecision(6)));
}

function changeOf(record: AnyRecord): [change: string, state: string] {
  switch (record.type) {
    case "counter":
      return [`+${figure(record.increase)}`, `= ${figure(record.total)}`];
    case "gauge":
      return ["", `= ${figure(record.value)}`];
    case "histogram":
      return [`+${record.increase.count}`, `mean ${figure(record.increase.sum / (record.increase.count || 1))}`];
    case "health":
      return [record.indicator, record.message];
    case "incident":
      return [record.notice, record.incident.summary];
  }
}

function cellsOf(record: AnyRecord): string[] {
  const attributes = Object.entries(record.attributes).map(([key, value]) => `${key}=${value}`);
  if (record.type === "health" && record.description) attributes.push(`(${record.description})`);
  const clock = new Date(record.time).toTimeString().slice(0, 8);
  return [clock, `${record.cluster}/${record.node}`, record.metric, ...changeOf(record), attributes.join(" ")].map(
    printable,
  );
}

/** Returns the function that lays records out for a terminal. Columns only widen, so batches line up too. */
export function textLines(): (records: readonly AnyRecord[]) => string {
  const widths = [8, 0, 0, 6, 10];
  return (records) => {
    const rows = records.map(cellsOf);
    for (const [column, width] of widths.entries()) {
      widths[column] = Math.min(WIDEST_COLUMN, Math.max(width, ...rows.map((row) => row[column]?.length ?? 0)));
    }
    const padded = (cell: string, column: number): string => cell.padEnd(widths[column] ?? 0);
    return rows.map((row) => `${row.map(padded).join("  ").trimEnd()}\n`).join("");
  };
}
