export type Path = readonly PropertyKey[];

/** Something wrong with the configuration. `where` is a file and line, a flag or a variable. */
export interface Fault {
  readonly where: string;
  readonly message: string;
}

/** One value from a flag or a variable, which replaces the file's. */
export interface Override {
  readonly path: Path;
  readonly value: unknown;
  /** The flag or variable. */
  readonly origin: string;
}

export type Environment = Readonly<Record<string, string | undefined>>;

export function isMap(value: unknown): value is Record<PropertyKey, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

export function startsWith(path: Path, prefix: Path): boolean {
  return prefix.every((key, depth) => path[depth] === key);
}

export function valueAt(tree: unknown, path: Path): unknown {
  return path.reduce((node, key) => (node as Record<PropertyKey, unknown> | undefined)?.[key], tree);
}

/** A copy of the tree with one value replaced. A parent that is no map is left for the schema to report. */
export function withValue(tree: unknown, [key, ...rest]: Path, value: unknown): unknown {
  if (key === undefined) return value;
  if (Array.isArray(tree) && typeof key === "number") return tree.with(key, withValue(tree[key], rest, value));
  const map = tree ?? {};
  return isMap(map) ? { ...map, [key]: withValue(map[key], rest, value) } : tree;
}

/** Such as `health.targets[0].url`. */
export function nameOf(path: Path): string {
  return path
    .map((step) => (typeof step === "number" ? `[${step}]` : `.${String(step)}`))
    .join("")
    .slice(1);
}
