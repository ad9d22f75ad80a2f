// Works on the raw target: URL parsing would turn /logs/_doc/%2E%2E into /logs/.

/** The path's segments. As in the engine, trailing slashes are ignored and an inner empty segment counts. */
export function segmentsOf(target: string): string[] {
  const query = target.indexOf("?");
  let end = query < 0 ? target.length : query;
  while (end > 0 && target[end - 1] === "/") end--;
  const segments: string[] = [];
  for (let start = target[0] === "/" ? 1 : 0; start < end; ) {
    const slash = target.indexOf("/", start);
    const stop = slash < 0 || slash > end ? end : slash;
    segments.push(target.slice(start, stop));
    start = stop + 1;
  }
  return segments;
}

function decoded(raw: string): string {
  if (!raw.includes("%")) return raw;
  try {
    return decodeURIComponent(raw);
  } catch {
    return raw;
  }
}

/** One segment of the path, decoded, such as that at a route's `indexAt`. */
export function segmentAt(target: string, position: number | undefined): string | undefined {
  const raw = position === undefined ? undefined : segmentsOf(target)[position];
  return raw ? decoded(raw) : undefined;
}

/** A letter or an underscore of a parameter's name may be written this way. */
const ESCAPED_LETTER = /%[5-7]/;

/** A parameter of the query, decoded. As in the engine, a semicolon separates parameters too, and the last one wins. */
export function parameterOf(target: string, name: string): string | undefined {
  const query = target.indexOf("?");
  if (query < 0 || !(target.includes(name, query) || ESCAPED_LETTER.test(target))) return undefined;
  return new URLSearchParams(target.slice(query + 1).replaceAll(";", "&")).getAll(name).at(-1);
}
