import { expect, test } from "vitest";
import { tableOf, withTable } from "../bench/table.js";

const run = (Outturn, nginx) => [
  { work: "CPU", unit: "µs", figures: { Outturn, nginx } },
  { work: "Start", unit: "ms", figures: { Outturn: 1234 } },
];

test("a cell is the median of the runs with their range, and a ratio is taken within each run", () => {
  expect(tableOf("relay", [...run(30, 10), ...run(100, 50), ...run(40, 40)]).split("\n")).toEqual([
    "| `relay` | Outturn | nginx |",
    "|---|---|---|",
    "| CPU | 40 µs (30–100) | 40 µs (10–50); 2× |",
    "| Start | 1,230 ms |  |",
    "",
  ]);
});

test("a new table replaces its own benchmark's, and nothing else", () => {
  const page = (relay) => `Text.\n\n${relay}\nMore.\n\n| \`bulk\` | Outturn |\n|---|---|\n| CPU | 1 |\n`;
  const [old, fresh] = [run(1, 2), run(3, 4)].map((rows) => tableOf("relay", rows));
  expect(withTable(page(old), "relay", fresh)).toBe(page(fresh));
  expect(() => withTable(page(old), "scan", fresh)).toThrow("no table whose first cell is `scan`");
});
