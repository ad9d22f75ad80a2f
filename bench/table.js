// Puts the runs of a benchmark together into a Markdown table.
import { figure, median } from "./measure.js";

const OURS = "Outturn";

/** `12 ms (11–15); 1.5×`: the median of the runs, their range, and for a peer the median of Outturn's figure over its own. */
function cellOf(runs, column) {
  const values = runs.map(({ figures }) => figures[column]);
  if (values.includes(undefined)) return "";
  const [least, most] = [Math.min(...values), Math.max(...values)].map(figure);
  const amount = `${figure(median(values))} ${runs[0].unit}`.trim();
  const cell = least === most ? amount : `${amount} (${least}–${most})`;
  if (column === OURS || !(OURS in runs[0].figures)) return cell;
  return `${cell}; ${figure(median(runs.map(({ figures }) => figures[OURS] / figures[column])))}×`;
}

/** @param {{ work: string, unit: string, figures: Record<string, number> }[]} rows The rows of all runs. */
export function tableOf(name, rows) {
  const columns = [...new Set(rows.flatMap(({ figures }) => Object.keys(figures)))];
  const body = [...new Set(rows.map(({ work }) => work))].map((work) => {
    const runs = rows.filter((row) => row.work === work);
    return [work, ...columns.map((column) => cellOf(runs, column))];
  });
  const line = (cells) => `| ${cells.join(" | ")} |\n`;
  return `${line([`\`${name}\``, ...columns])}|${"---|".repeat(columns.length + 1)}\n${body.map(line).join("")}`;
}

/** The page with a new table for one benchmark. A table's first cell is its benchmark's name. */
export function withTable(page, name, table) {
  const old = new RegExp(`^\\| \`${name}\` \\|.*\\n(\\|.*\\n)*`, "m");
  if (!old.test(page)) throw new Error(`The page has no table whose first cell is \`${name}\`. Add its first line.`);
  return page.replace(old, () => table);
}
