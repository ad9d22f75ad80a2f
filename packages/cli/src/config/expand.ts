import { type Environment, isMap, type Path } from "./layer.ts";

const REFERENCE = /\$\$\{|\$\{([A-Za-z_]\w*)(?::-([^}]*))?\}/g;

/**
 * Fills in each variable that a value names, with its fallback if it has one. It works on parsed values, so a
 * variable's text can never change the file's structure. A section left empty counts as not written.
 */
export function expand(
  tree: unknown,
  env: Environment,
  unset: (path: Path, name: string) => void,
  path: Path = [],
): unknown {
  if (Array.isArray(tree)) return tree.map((item, index) => expand(item, env, unset, [...path, index]));
  if (isMap(tree)) {
    const written = Object.entries(tree).filter(([, value]) => value !== null || path.length > 0);
    return Object.fromEntries(written.map(([key, value]) => [key, expand(value, env, unset, [...path, key])]));
  }
  if (typeof tree !== "string") return tree;
  return tree.replace(REFERENCE, (reference, name: string | undefined, fallback: string | undefined) => {
    if (name === undefined) return reference.slice(1);
    const value = env[name] || (fallback ?? env[name]);
    if (value === undefined) unset(path, name);
    return value ?? reference;
  });
}
