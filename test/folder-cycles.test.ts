import { expect, test } from "vitest";
import { folderCycles } from "../scripts/folder-cycles.js";

const from = (path) => `import { x } from "${path}";`;

test.each([
  ["two folders, through four files", { "a/1.ts": from("../b/1.ts"), "b/2.ts": from("../a/2.ts") }],
  ["a folder and a loose file", { "a/1.ts": from("../loose.ts"), "loose.ts": from("./a/2.ts") }],
  ["a type import", { "a/1.ts": from("../b/1.ts"), "b/2.tsx": 'import type { T } from "../a/2.ts";' }],
  ["a dynamic import", { "a/1.ts": from("../b/1.ts"), "b/2.ts": 'await import("../a/2.ts");' }],
  ["folders within a folder", { "a/b/1.ts": from("../c/1.ts"), "a/c/2.ts": from("../b/2.ts") }],
  ["three folders", { "a/1.ts": from("../b/1.ts"), "b/2.ts": from("../c/1.ts"), "c/2.ts": from("../a/2.ts") }],
])("a cycle is found between %s", (_, sources) => {
  expect(folderCycles(sources)).toEqual([
    Object.keys(sources).map((file) => expect.stringContaining(`${file} imports`)),
  ]);
});

test("two ways to one folder are no cycle", () => {
  const sources = { "a/1.ts": from("../b/1.ts") + from("../c/1.ts"), "b/1.ts": from("../c/2.ts") };
  expect(folderCycles(sources)).toEqual([]);
});
