// Splits an export into one message for each node, and splits again any that is too large for Kafka. It works on the
// protobuf's bytes, so points are never re-encoded.
import { FRAMING_BYTES, type ProducerMessage } from "@outturn/kafka";
import protobuf from "protobufjs";
import { nodeNameOf } from "../../ledger/identity.ts";
import { decodeAttributes } from "../../otlp/decode-attributes.ts";
import { DELIMITED, tag, Wire } from "../../otlp/wire.ts";
import { type MessageKind, messageKeyOf, partitionOf } from "../message-key.ts";

/** The field numbers of the children at each depth below a resource: scopes, then metrics or records, data, points. */
const CHILD_FIELDS = {
  metrics: [[2], [2], [5, 7, 9, 10, 11], [1]],
  health: [[2], [2]],
} as const;

/** A field's tag and length, at most. */
const FIELD_HEADER_BYTES = 6;

export interface KeyedMessage extends ProducerMessage {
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

/** Splits a field into several of at most `room` bytes, each with some of its children. Drops a point that cannot fit. */
function* split(
  { number, whole, body }: Field,
  levels: readonly (readonly number[])[],
  room: number,
  drop: () => void,
): Iterable<Buffer> {
  const [childNumbers, ...deeper] = levels;
  if (whole.length <= room) return yield whole;
  if (!childNumbers || !body) return drop();
  const fields = [...fieldsOf(body)];
  const isChild = (field: Field): boolean => field.body !== undefined && childNumbers.includes(field.number);
  const head = Buffer.concat(fields.filter((field) => !isChild(field)).map((field) => field.whole));
  // Each piece repeats the other fields. If these took most of its room, splitting would multiply the export's size.
  const left = head.length > 0.75 * room ? 0 : room - head.length - FIELD_HEADER_BYTES;
  let pieces: Buffer[] = [];
  let bytes = 0;
  for (const field of fields.filter(isChild)) {
    for (const piece of split(field, deeper, left, drop)) {
      // A metric's data is a oneof: of two in one piece, a decoder would keep only the last.
      if (pieces.length > 0 && (bytes + piece.length > left || childNumbers.length > 1)) {
        yield delimited(number, Buffer.concat([head, ...pieces]));
        pieces = [];
        bytes = 0;
      }
      pieces.push(piece);
      bytes += piece.length;
    }
  }
  if (pieces.length > 0) yield delimited(number, Buffer.concat([head, ...pieces]));
}

/** `request` has been decoded once, so it is known to be protobuf. */
export function rekey(
  request: Uint8Array,
  kind: MessageKind,
  { partitions, batchBytes }: { readonly partitions: number; readonly batchBytes: number },
): { messages: KeyedMessage[]; dropped: number } {
  const messages: KeyedMessage[] = [];
  let dropped = 0;
  for (const field of fieldsOf(request)) {
    if (field.number !== 1 || !field.body) continue;
    const resource = [...fieldsOf(field.body)].findLast(({ number, body }) => number === 1 && body)?.body;
    const attributes = resource ? decodeAttributes(new Wire(resource), 0, resource.length, 1) : {};
    // A resource whose names are invalid is written too, so that the partition's owner counts its rejection.
    const { cluster = "", node = "" } = (attributes && nodeNameOf(attributes)) ?? {};
    const key = messageKeyOf(kind, cluster, node);
    const partition = partitionOf(cluster, node, partitions);
    for (const value of split(field, CHILD_FIELDS[kind], batchBytes - key.length - FRAMING_BYTES, () => dropped++)) {
      messages.push({ partition, key, value });
    }
  }
  return { messages, dropped };
}
