// Fails if the folders of a package import each other in a circle. It compares the entries of each folder, at every
// depth, so a loose file counts as a folder of its own. Type imports count, and so do the console's components, which
// dependency-cruiser cannot parse.
import { readdirSync, readFileSync } from "node:fs";
import { join, posix, sep } from "node:path";
import { fileURLToPath } from "node:url";
import { root } from "./tools.js";

const RELATIVE_IMPORT = /(?:from |import ?\(?)"(\.\.?\/[^"]+)"/g;

/** For each entry of a folder, the entries beside it that it imports, each with one import as an example. */
function graphOf(sources) {
  const graph = new Map();
  for (const [file, text] of Object.entries(sources)) {
    for (const [, specifier] of text.matchAll(RELATIVE_IMPORT)) {
      const target = posix.join(posix.dirname(file), specifier);
      const fromParts = file.split("/");
      const toParts = target.split("/");
      const depth = fromParts.findIndex((part, at) => part !== toParts[at]) + 1;
      const from = fromParts.slice(0, depth).join("/");
      if (!graph.has(from)) graph.set(from, new Map());
      graph.get(from).set(toParts.slice(0, depth).join("/"), `${file} imports ${target}`);
    }
  }
  return graph;
}

/** `sources` has each file's text under its path. A cycle is given as the imports that make it. */
export function folderCycles(sources) {
  const graph = graphOf(sources);
  const cycles = [];
  const finished = new Set();

  function visit(entry, trail) {
    const start = trail.findIndex(({ from }) => from === entry);
    if (start >= 0) cycles.push(trail.slice(start).map(({ example }) => example));
    if (start >= 0 || finished.has(entry)) return;
    for (const [to, example] of graph.get(entry) ?? []) visit(to, [...trail, { from: entry, example }]);
    finished.add(entry);
  }

  for (const entry of graph.keys()) visit(entry, []);
  return cycles;
}

function sourcesOf(name) {
  const folder = join("packages", name, "src");
  return readdirSync(join(root, folder), { recursive: true })
    .filter((file) => /(?<!\.test)\.tsx?$/.test(file))
    .map((file) => [join(folder, file).replaceAll(sep, "/"), readFileSync(join(root, folder, file), "utf8")]);
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const cycles = folderCycles(Object.fromEntries(readdirSync(join(root, "packages")).flatMap(sourcesOf)));
  for (const cycle of cycles) console.error(`These imports make a cycle between folders:\n  ${cycle.join("\n  ")}`);
  process.exitCode = cycles.length > 0 ? 1 : 0;
}
