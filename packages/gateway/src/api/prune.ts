import { wildcard } from "@outturn/model";
import type { Tree } from "./answer.ts";

/**
 * Keeps what the paths name, with `/` between keys and `*` within one. A key may hold slashes itself, as the action
 * `GET /orders` does.
 */
export function prune(tree: Tree, paths: readonly string[]): Tree {
  const steps = paths.map((path) => {
    const [first = "", ...rest] = path.split("/");
    return { path, fitsFirst: wildcard(first), fitsWhole: wildcard(path), rest: rest.join("/") };
  });
  const kept: Tree = new Map();
  for (const [key, value] of tree) {
    const below = new Set<string>();
    for (const { path, fitsFirst, fitsWhole, rest } of steps) {
      if (fitsWhole(key)) below.add("");
      if (fitsFirst(key)) below.add(rest);
      if (path.startsWith(`${key}/`)) below.add(path.slice(key.length + 1));
    }
    if (below.has("")) kept.set(key, value);
    else if (below.size > 0 && value instanceof Map) {
      const inner = prune(value, [...below]);
      if (inner.size > 0) kept.set(key, inner);
    }
  }
  return kept;
}
