/** Whether a name fits one part of a pattern, in which each `*` stands for any text. */
function fits(part: string, name: string): boolean {
  const [start = "", ...inner] = part.split("*");
  const end = inner.pop();
  if (end === undefined) return name === start;
  let at = start.length;
  for (const text of inner) {
    const found = name.indexOf(text, at);
    if (found < 0) return false;
    at = found + text.length;
  }
  return name.startsWith(start) && name.endsWith(end) && at + end.length <= name.length;
}

/** Whether a pattern reaches `path` or a parent of it. With `orChild`, a pattern that goes further down counts too. */
function reaches(pattern: readonly string[], path: readonly string[], orChild: boolean): boolean {
  const [first, ...rest] = pattern;
  if (first === undefined) return true;
  if (path.length === 0) return orChild;
  if (first !== "**") return fits(first, path[0] as string) && reaches(rest, path.slice(1), orChild);
  // It stands for one name or more, and never for none.
  return rest.length === 0 || path.slice(1).some((_, more) => reaches(rest, path.slice(1 + more), orChild));
}

/** Longer patterns are not examined, since each `**` multiplies the work. */
const MOST_PARTS = 8;

/** Whether a `filter_path` surely leaves that field in the reply. */
function keeps(filter: string, path: readonly string[]): boolean {
  const patterns = filter.split(",").map((text) => text.trim().split(".", MOST_PARTS));
  const excludes = patterns.filter(([first]) => first?.startsWith("-"));
  const includes = patterns.filter(([first]) => first && !first.startsWith("-"));
  const excluded = excludes.some(([first = "", ...rest]) => reaches([first.slice(1), ...rest], path, true));
  return !excluded && (includes.length === 0 || includes.some((pattern) => reaches(pattern, path, false)));
}

/** Whether a `filter_path` surely lets every failed item of that operation show its error. */
export function keepsErrors(filter: string, operation: string): boolean {
  return ["type", "reason"].some((field) => keeps(filter, ["items", operation, "error", field]));
}

/** Whether it surely lets every item of that operation show its index, and so drops none of them. */
export function keepsIndices(filter: string, operation: string): boolean {
  return keeps(filter, ["items", operation, "_index"]);
}
