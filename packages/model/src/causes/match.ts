// Finds the pattern that one error fits, leaving aside the errors inside it.
import type { Category, Failure } from "../outcome.ts";
import { capturesName, PATTERNS, type Pattern } from "./patterns.ts";
import { type Ending, EXAMINED_CHARS } from "./whole-messages.ts";

/** The part of a message that decided. Any other digits before `from`, and any text after `to`, decide the same. */
export interface DecisivePart {
  readonly from: number;
  readonly to: number;
  /** Where the subject's own name is. Any other ASCII name without brackets there changes only the subject. */
  readonly name?: readonly [start: number, end: number] | undefined;
  /** The message's end decides too, so only the text between `to` and that end is free. */
  readonly ending?: Ending | undefined;
}

/** What is known of an error beside its own fields. */
export interface ErrorContext {
  readonly status: number;
  /** What was being done. A syntax error is a bad query in a search, and a malformed document in a write. */
  readonly category: Category;
  /** Told of each message that was looked at. */
  readonly onRead?: ((message: string, part: DecisivePart) => void) | undefined;
}

export interface Match {
  readonly failure: Failure;
  readonly yieldsTo?: readonly string[] | undefined;
}

interface Row extends Pattern {
  readonly cause: string;
  readonly starts: string;
}

/** Every row has every field, so that the loop over them meets one shape of object. */
function rowOf(cause: string, pattern: Pattern): Row {
  const { types, starts = "", goesOn, names, read, endingOf, category, status, subject, here, yieldsTo } = pattern;
  return { cause, types, starts, goesOn, names, read, endingOf, category, status, subject, here, yieldsTo };
}

const ROWS_BY_TYPE = new Map<string, Row[]>();
const ROWS = Object.entries(PATTERNS).flatMap(([cause, all]) => all.map((one) => rowOf(cause, one)));
for (const row of ROWS.sort((a, b) => b.starts.length - a.starts.length)) {
  for (const type of row.types.split(" ")) ROWS_BY_TYPE.set(type, [...(ROWS_BY_TYPE.get(type) ?? []), row]);
}

/** Elasticsearch 8 and later put the place in the document first. In other types, that could be a user's value. */
const LOCATED: ReadonlySet<string> = new Set(["document_parsing_exception", "strict_dynamic_mapping_exception"]);
const LOCATION = /^\[-?\d+:-?\d+\] /;
const WHOLE = Number.POSITIVE_INFINITY;

function sharedLength(text: string, from: number, start: string): number {
  let length = 0;
  while (length < start.length && text.charCodeAt(from + length) === start.charCodeAt(length)) length++;
  return length;
}

// Written without spreads, which would take most of the time of a bulk whose items all fail differently.
function failureFrom(row: Row, groups: Record<string, string | undefined> | undefined): Failure {
  const failure: { -readonly [Key in keyof Failure]: Failure[Key] } = { cause: row.cause };
  if (row.subject) failure.subject = row.subject;
  if (row.here) failure.here = true;
  if (groups === undefined) return failure;
  const { subject, parent, index, node, nodeId } = groups;
  if (subject) failure.subject = parent === undefined || parent === "_doc" ? subject : `${parent}.${subject}`;
  if (index) failure.index = index;
  if (node) failure.node = node;
  if (nodeId) failure.nodeId = nodeId;
  return failure;
}

/** The first two characters always count, since they tell whether there may be a location. */
function partOf(head: string, from: number, to: number): DecisivePart {
  return { from, to: from === 0 && /^\[(?:-|\d)/.test(head) ? WHOLE : Math.max(to, 2) };
}

/** Room for the longest name, and for more digits in a location. */
const GROWTH_CHARS = 300;

/** What else may vary in a message that fits `row`. The rows before it, and its own opening words, read up to `opened`. */
function partOfMatch(row: Row, message: string, part: DecisivePart, opened: number, subject?: string): DecisivePart {
  const ending = row.endingOf?.(message);
  if (ending && ending.at >= opened) return { from: part.from, to: opened, ending };
  if (!subject || !capturesName(row) || part.to + GROWTH_CHARS > EXAMINED_CHARS) return part;
  const end = message.indexOf("]", part.from + row.starts.length);
  const start = end - subject.length;
  return start >= opened && message.startsWith(subject, start) ? { ...part, name: [start, end] } : part;
}

export function matchError(type: string, message: string, context: ErrorContext): Match | undefined {
  const rows = ROWS_BY_TYPE.get(type);
  if (rows === undefined) return undefined;
  const head = message.slice(0, EXAMINED_CHARS);
  const from = LOCATED.has(type) ? (LOCATION.exec(head)?.[0].length ?? 0) : 0;
  let to = 0;
  for (const row of rows) {
    if ((row.category ?? context.category) !== context.category) continue;
    if ((row.status ?? context.status) !== context.status) continue;
    const shared = sharedLength(head, from, row.starts);
    const begins = shared === row.starts.length;
    if (row.starts) to = Math.max(to, from + shared + (begins ? 0 : 1));
    if (!begins) continue;
    const opened = to;
    const expression = row.goesOn ?? row.names;
    if (expression) expression.lastIndex = from + shared;
    const found = expression?.exec(head);
    if (expression || row.read) to = Math.max(to, found ? found.index + found[0].length : WHOLE);
    if (row.goesOn && !found) continue;
    const failure = row.read ? row.read(message) : failureFrom(row, found?.groups);
    if (!failure) continue;
    if (to > 0)
      context.onRead?.(message, partOfMatch(row, message, partOf(head, from, to), opened, found?.groups?.subject));
    return { failure, yieldsTo: row.yieldsTo };
  }
  if (to > 0) context.onRead?.(message, partOf(head, from, to));
  return undefined;
}
