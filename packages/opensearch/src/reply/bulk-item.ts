// One item of a bulk's reply, and which of its bytes may differ in another that reads the same.
import {
  type DecisivePart,
  failureOfReplicas,
  hasShardFailures,
  type Verdict,
  verdictOfBulkItem,
} from "@outturn/model";
import { HOLE, type Hole, holesOfIndex, isName, type Member } from "../json/holes.ts";
import { asFields, type Fields, fields, type Projection, SCALAR, templated } from "../json/projection.ts";
import { WRITES, type Write } from "../request/action-lines.ts";
import { ERROR, SHARDS, statusOf, textOf } from "./fields.ts";

/** What the items of one template have in common. */
interface ItemShape {
  readonly operation: Write;
  /** The first such item. Its index, and what its messages quote, may not be this one's. */
  readonly fields: Fields;
  readonly hasError: boolean;
  readonly hasStatus: boolean;
  readonly errorIndex: string | undefined;
  readonly missedReplica: boolean;
}

export class BulkItem {
  readonly shape: ItemShape;
  readonly index: string | undefined;
  /** Undefined if a filter removed the status, the result and the error. */
  readonly verdict: Verdict | undefined;

  constructor(shape: ItemShape, index: string | undefined, verdict: Verdict | undefined) {
    this.shape = shape;
    this.index = index;
    this.verdict = verdict;
  }
}

/** Undefined for an element that is no item. */
export function bulkItemOf(element: unknown): BulkItem | undefined {
  if (element instanceof BulkItem) return element;
  const holder = asFields(element);
  for (const operation of WRITES) {
    const item = asFields(holder?.[operation]);
    if (!item) continue;
    const shape = {
      operation,
      fields: item,
      hasError: item.error !== undefined && item.error !== null,
      hasStatus: statusOf(item.status) !== undefined,
      errorIndex: textOf(asFields(item.error)?.index),
      missedReplica: hasShardFailures(item),
    };
    return new BulkItem(shape, textOf(item._index), verdictOfBulkItem(item, operation));
  }
  return undefined;
}

const withIndex = ({ shape, verdict }: BulkItem, index: string): BulkItem => new BulkItem(shape, index, verdict);

/** Written without spreads, which would take most of the time of a bulk whose items each name another field. */
function withSubject({ shape, index, verdict }: BulkItem, subject: string): BulkItem {
  const { status, outcome, reason, failure } = verdict as Verdict;
  const { cause, index: named } = failure as NonNullable<Verdict["failure"]>;
  const renamed = named === undefined ? { cause, subject } : { cause, subject, index: named };
  return new BulkItem(shape, index, { status, outcome, reason, failure: renamed });
}

/** Judges the item again, to see how much of each message that takes. */
function decisivePartsOf({ fields: item, operation }: ItemShape): Map<string, DecisivePart> {
  const parts = new Map<string, DecisivePart>();
  const onRead = (message: string, part: DecisivePart): void => {
    parts.set(message, parts.has(message) ? { from: 0, to: Number.POSITIVE_INFINITY } : part);
  };
  verdictOfBulkItem(item, operation, onRead);
  failureOfReplicas(item, onRead);
  return parts;
}

/** What stands before the name in the item's subject. Undefined if the subject does not come from that name. */
function subjectPrefixOf(shape: ItemShape, message: string, start: number, end: number): string | undefined {
  const probe = "☃";
  const changed = message.slice(0, start) + probe + message.slice(end);
  const json = JSON.stringify(shape.fields, (key, value) => (key === "reason" && value === message ? changed : value));
  const { subject, node, nodeId, here } = verdictOfBulkItem(JSON.parse(json), shape.operation)?.failure ?? {};
  const isAlone = !(node || nodeId || here) && json.split(probe).length === 2;
  return isAlone && subject?.endsWith(probe) ? subject.slice(0, -1) : undefined;
}

/** A text as the engine writes it in a string, with one character for each byte. */
function written(text: string): string {
  return Buffer.from(JSON.stringify(text).slice(1, -1)).toString("latin1");
}

function digitsIn(text: string, at: number): Hole<BulkItem>[] {
  if (text.includes("\\")) return [];
  return Array.from(text.matchAll(/\d+/g), ({ 0: digits, index }) => {
    return { start: at + index, end: at + index + digits.length, kind: HOLE.digits };
  });
}

/** Only some words of a message decide the cause. They stay fixed, and the rest, which quotes ids and values, does not. */
function holesInMessage(member: Member, shape: ItemShape, parts: Map<string, DecisivePart>): Hole<BulkItem>[] {
  const json = member.json.slice(1, -1);
  const start = member.start + 1;
  const end = start + json.length;
  const message: string = JSON.parse(Buffer.from(member.json, "latin1").toString());
  const { from, to, name, ending } = parts.get(message) ?? { from: 0, to: 0 };
  const opening = written(message.slice(0, to));
  if ((to > 0 && to >= message.length) || !json.startsWith(opening)) return [];
  const holes = digitsIn(opening.slice(0, from), start);

  const prefix = name && isName(message.slice(...name)) ? subjectPrefixOf(shape, message, ...name) : undefined;
  if (name && prefix !== undefined) {
    const [first = 0, last = 0] = name.map((at) => start + written(message.slice(0, at)).length);
    holes.push({ start: first, end: last, kind: HOLE.name, rename: (item, own) => withSubject(item, prefix + own) });
  }
  if (!ending) return [...holes, { start: start + opening.length, end, kind: HOLE.string }];

  const closing = written(message.slice(ending.at));
  const figures = written(message.slice(ending.figuresAt));
  if (!json.endsWith(closing)) return [];
  holes.push({ start: start + opening.length, end: end - closing.length, kind: HOLE.upToMark });
  return [...holes, ...digitsIn(figures, end - figures.length)];
}

function holesInItem(members: readonly Member[], { shape, index }: BulkItem): Hole<BulkItem>[] {
  const parts = decisivePartsOf(shape);
  const messages = members.filter(({ key, json }) => key === "reason" && json[0] === '"');
  const holes = messages.flatMap((member) => holesInMessage(member, shape, parts));
  // Several would be a key that is written twice, of which only one is read.
  if (holes.filter(({ rename }) => rename).length > 1) return [];
  return shape.missedReplica ? holes : [...holes, ...holesOfIndex(members, index, withIndex)];
}

const ITEM = fields({
  _index: SCALAR,
  status: SCALAR,
  result: SCALAR,
  error: ERROR,
  _shards: SHARDS,
  failure_store: SCALAR,
});
const ELEMENT = { ...fields(Object.fromEntries(WRITES.map((operation) => [operation, ITEM]))), digest: bulkItemOf };

export const BULK_ITEM: Projection = templated(ELEMENT, holesInItem);
/** The items of one template share the messages of the first, so a sample needs templates that keep messages whole. */
export const SAMPLED_BULK_ITEM: Projection = templated(ELEMENT);
