// Cuts an export into one message for each node, and those into messages that fit. Points are never re-encoded.
import type { Written } from "@outturn/sinks/kafka-client";
import protobuf from "protobufjs";
import { identityOf } from "../../ledger/identity.ts";
import { decodeAttributes } from "../../otlp/decode-attributes.ts";
import { DELIMITED, tag, Wire } from "../../otlp/wire.ts";
import { keyFor } from "../../store/checkpoint.ts";
import { FRAMING_BYTES } from "../../../../kafka/src/batches.ts";

/** For each level below a resource, the numbers of the fields that may be shared out among several messages. */
const LEVELS = {
  metrics: [[2], [2], [5, 7, 9, 10, 11], [1]],
  health: [[2], [2]],
} as const;

/** A field's tag and length, at most. */
const HEAD_BYTES = 6;

export type Subject = keyof typeof LEVELS;

export interface Routed extends Written {
  readonly partition: number;
  readonly value: Buffer;
}

interface Field {
  readonly number: number;
  /** With its tag and length. */
  readonly whole: Buffer;
  readonly body: Buffer | undefined;
}

function* fieldsOf(message: Uint8Array): Iterable<Field> {
  const wire = new Wire(message);
  const { bytes } = wire;
  while (wire.at < bytes.length) {
    const from = wire.at;
    const tagged = wire.varint(bytes.length);
    let body: Buffer | undefined;
    if (tagged % 8 === DELIMITED) body = bytes.subarray(wire.take(wire.varint(bytes.length), bytes.length), wire.at);
    else wire.skip(tagged, bytes.length);
    yield { number: Math.floor(tagged / 8), whole: bytes.subarray(from, wire.at), body };
  }
}

function delimited(number: number, body: Buffer): Buffer {
  return Buffer.concat([protobuf.Writer.create().uint32(tag(number, DELIMITED)).uint32(body.length).finish(), body]);
}

/** Fields of at most `room` bytes that together say what this one does. A point that can never fit goes to `drop`. */
function* cut(
  { number, whole, body }: Field,
  levels: readonly (readonly number[])[],
  room: number,
  drop: () => void,
): Iterable<Buffer> {
  const [shared, ...deeper] = levels;
  if (whole.length <= room) return yield whole;
  if (!shared || !body) return drop();
  const fields = [...fieldsOf(body)];
  const isShared = (field: Field): boolean => field.body !== undefined && shared.includes(field.number);
  const head = Buffer.concat(fields.filter((field) => !isShared(field)).map((field) => field.whole));
  // Each piece repeats the head, so a head that fills most of it would multiply the export.
  const left = head.length > 0.75 * room ? 0 : room - head.length - HEAD_BYTES;
  let [pieces, bytes]: [Buffer[], number] = [[], 0];
  for (const field of fields.filter(isShared)) {
    for (const piece of cut(field, deeper, left, drop)) {
      // A metric holds one list of points, and a second would replace the first.
      if (pieces.length > 0 && (bytes + piece.length > left || shared.length > 1)) {
        yield delimited(number, Buffer.concat([head, ...pieces]));
        [pieces, bytes] = [[], 0];
      }
      pieces.push(piece);
      bytes += piece.length;
    }
  }
  if (pieces.length > 0) yield delimited(number, Buffer.concat([head, ...pieces]));
}

/** Part of the stored format: a node must lead to the same partition in every release. */
export function partitionOf(cluster: string, node: string, partitions: number): number {
  return Number.parseInt(keyFor(JSON.stringify([cluster, node])).slice(0, 8), 16) % partitions;
}

export function subjectOf(key: Buffer | null): Subject {
  return key?.toString("latin1", 0, 7) === "health/" ? "health" : "metrics";
}

/** `request` has been decoded once, so it is known to be protobuf. */
export function rekey(
  request: Uint8Array,
  subject: Subject,
  { partitions, batchBytes }: { readonly partitions: number; readonly batchBytes: number },
): { messages: Routed[]; dropped: number } {
  const messages: Routed[] = [];
  let dropped = 0;
  for (const field of fieldsOf(request)) {
    if (field.number !== 1 || !field.body) continue;
    const resource = [...fieldsOf(field.body)].findLast(({ number, body }) => number === 1 && body)?.body;
    const attributes = resource ? decodeAttributes(new Wire(resource), 0, resource.length, 1) : {};
    // A resource with no usable names goes along all the same, for its owner to reject and count.
    const { cluster = "", node = "" } = (attributes && identityOf(attributes)) ?? {};
    const key = Buffer.from(`${subject}/${cluster}/${node}`);
    const partition = partitionOf(cluster, node, partitions);
    for (const value of cut(field, LEVELS[subject], batchBytes - key.length - FRAMING_BYTES, () => dropped++)) {
      messages.push({ partition, key, value });
    }
  }
  return { messages, dropped };
}
