// The notation of the route tables: `GET,POST [/{index}]/(_mapping|_mappings)/*; PUT /other`.
// Square brackets hold an optional part, round ones a choice. `*`, `{index}` and `{id}` each stand for one segment.
import { segmentsOf } from "./target.ts";

export interface Pattern {
  readonly method: string;
  readonly segments: readonly string[];
}

function pathsOf(text: string): string[] {
  const group = /\[([^[\]()]*)\]|\(([^[\]()]*)\)/.exec(text);
  if (!group) return [text];
  const choices = group[2]?.split("|") ?? ["", group[1] ?? ""];
  const before = text.slice(0, group.index);
  const after = text.slice(group.index + group[0].length);
  return [...new Set(choices.flatMap((choice) => pathsOf(before + choice + after)))];
}

export function patternsOf(notation: string): Pattern[] {
  return notation.split("; ").flatMap((part) => {
    const [methods = "", paths = ""] = part.split(" ");
    return pathsOf(paths).flatMap((path) => {
      const segments = segmentsOf(path);
      return methods.split(",").map((method) => ({ method, segments }));
    });
  });
}

export function isParameter(segment: string): boolean {
  return segment === "*" || segment[0] === "{";
}
