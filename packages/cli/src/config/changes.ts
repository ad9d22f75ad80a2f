import { isDeepStrictEqual } from "node:util";
import { isMap } from "./layer.ts";

/** The settings that differ between two configurations as they were written, by their dotted names. */
export function changedSettings(before: unknown, after: unknown, name = ""): string[] {
  if (isDeepStrictEqual(before, after)) return [];
  const [old, next] = [before ?? {}, after ?? {}];
  if (!isMap(old) || !isMap(next)) return [name];
  const keys = [...new Set([...Object.keys(old), ...Object.keys(next)])];
  const changed = keys.flatMap((key) => changedSettings(old[key], next[key], name ? `${name}.${key}` : key));
  // An empty section can mean something by being there, as `tls: {}` does.
  return changed.length === 0 && name.endsWith(".tls") && isMap(before) !== isMap(after) ? [name] : changed;
}
