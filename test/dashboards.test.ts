import { readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { files } from "../deploy/monitoring/src/index.ts";
import { dashboards, read, root } from "./support/deployment.ts";

test.each(Object.keys(files))("%s is what `npm run generate` writes", (path) => {
  expect(read(path)).toBe(files[path]);
});

test("no dashboard is left over from code that has gone", () => {
  const present = readdirSync(join(root, "deploy/grafana")).map((file) => `deploy/grafana/${file}`);
  expect(Object.keys(files)).toEqual(expect.arrayContaining(present));
});

test.each(dashboards)("each line of $title fills the grid", ({ panels }) => {
  const widths = new Map();
  for (const { gridPos } of panels) widths.set(gridPos.y, (widths.get(gridPos.y) ?? 0) + gridPos.w);
  expect(new Set(widths.values())).toEqual(new Set([24]));
});

test("each link leads to a dashboard that has the variable it sets", () => {
  const links = [...JSON.stringify(dashboards).matchAll(/\/d\/([\w-]+)\?var-(\w+)=/g)];
  expect(links).not.toEqual([]);
  for (const [, uid, variable] of links) {
    expect(dashboards.find((each) => each.uid === uid).templating.list.map(({ name }) => name)).toContain(variable);
  }
});
