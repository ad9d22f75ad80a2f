// Finds the places where a JSON text may differ from another and still read the same. Texts here have one character
// for each byte.

export const HOLE = {
  /** Only ends a template. */
  none: 0,
  /** Ends a template with any one line. */
  line: 1,
  /** The rest of a string. */
  string: 2,
  /** 1 to 19 digits. */
  digits: 3,
  /** A name that `isName` accepts. It is captured. */
  name: 4,
  /** Part of a string, up to the first eight bytes that follow the hole in the template. */
  upToMark: 5,
} as const;

export interface Hole<T> {
  readonly start: number;
  readonly end: number;
  readonly kind: (typeof HOLE)[keyof typeof HOLE];
  /** For a name: how the text reads with another name there. */
  rename?(value: T, name: string): T;
}

/** A field, at any depth, whose value is a string or digits. */
export interface Member {
  readonly key: string;
  /** The value as it is written, and where. */
  readonly json: string;
  readonly start: number;
}

/** A string, and if it is a key, its colon and the string or digits that follow. */
const TOKEN = /"((?:[^"\\]|\\.)*)"(\s*:\s*("(?:[^"\\]|\\.)*"|\d+(?![\d.eE]))?)?/gs;

/** There are none if a key has an escape, since it may spell any other. */
export function membersOf(text: string): Member[] {
  const members: Member[] = [];
  for (const { 0: whole, 1: key = "", 2: colon, 3: json, index } of text.matchAll(TOKEN)) {
    if (colon && key.includes("\\")) return [];
    if (json) members.push({ key, json, start: index + whole.length - json.length });
  }
  return members;
}

/** A hole for the value of each member whose key is not among those that are `read`. */
export function holesOfUnread<T>(members: readonly Member[], read: ReadonlySet<string>): Hole<T>[] {
  return members
    .filter(({ key }) => !read.has(key))
    .map(({ json, start }) =>
      json[0] === '"'
        ? { start: start + 1, end: start + json.length - 1, kind: HOLE.string }
        : { start, end: start + json.length, kind: HOLE.digits },
    );
}

export function isName(text: string): boolean {
  return /^[ -~]{1,255}$/.test(text) && !/["\\[\]]/.test(text);
}

/** A hole for the `_index` that was read as `index`, if no other member could be that one. */
export function holesOfIndex<T>(
  members: readonly Member[],
  index: string | undefined,
  rename: (value: T, index: string) => T,
): Hole<T>[] {
  const [member, another] = members.filter(({ key }) => key === "_index");
  if (another || !index || member?.json !== `"${index}"` || !isName(index)) return [];
  return [{ start: member.start + 1, end: member.start + 1 + index.length, kind: HOLE.name, rename }];
}
