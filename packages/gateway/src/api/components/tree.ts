import type { Tree } from "../answer.ts";
import type { Figure } from "./figures.ts";

/**
 * The subtree at a path. Undefined if the path meets a number, as when two releases of a component disagree on a name.
 */
function descend(tree: Tree | undefined, path: readonly string[]): Tree | undefined {
  let current = tree;
  for (const name of path) {
    if (current && !current.has(name)) current.set(name, new Map());
    const next = current?.get(name);
    current = next instanceof Map ? next : undefined;
  }
  return current;
}

function addAt(tree: Tree, path: readonly string[], amount: number): void {
  const name = path.at(-1) ?? "";
  const parent = descend(tree, path.slice(0, -1));
  const held = parent?.get(name) ?? 0;
  if (typeof held === "number") parent?.set(name, held + amount);
}

/** Builds the tree of figures. A `*` in a figure's name expands to each key for which some figure there is not zero. */
export function treeOf(figures: readonly Pick<Figure, "stat" | "rows">[]): Tree {
  const splitAt = (stat: string): string => stat.split(".*")[0] ?? "";
  const keys = new Map<string, Set<string>>();
  for (const { stat, rows } of figures) {
    const shown = keys.get(splitAt(stat)) ?? new Set();
    for (const { key, value } of rows) if (value !== 0 && key.key !== undefined) shown.add(String(key.key));
    keys.set(splitAt(stat), shown);
  }

  const tree: Tree = new Map();
  for (const { stat, rows } of figures) {
    const pathFor = (key: string): string[] => stat.split(".").map((name) => (name === "*" ? key : name));
    const split = stat.includes("*");
    const shown = split ? (keys.get(splitAt(stat)) ?? new Set<string>()) : new Set([""]);
    if (split) descend(tree, splitAt(stat).split("."));
    for (const key of [...shown].sort()) addAt(tree, pathFor(key), 0);
    for (const row of rows) {
      const key = split ? String(row.key.key) : "";
      if (shown.has(key)) addAt(tree, pathFor(key), row.value);
    }
  }
  return tree;
}
