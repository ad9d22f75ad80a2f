// Turns OTLP's JSON into protobuf token by token. JSON.parse would round 64-bit numbers such as times, which Node 20
// gives no way to recover, and would build over a gigabyte of objects from 64 MiB of `{},{},{}`.
import { OTLP_SCHEMA } from "@outturn/model";
import protobuf, { type Writer } from "protobufjs";
import { quoted, Refusal } from "../server/refusal.ts";
import { JsonCursor } from "./json-cursor.ts";
import { SCALARS, type Scalar } from "./json-scalars.ts";

const LENGTH_DELIMITED = 2;

interface Field {
  readonly name: string;
  readonly id: number;
  readonly type: string;
  readonly repeated: boolean;
  readonly scalar: Scalar | undefined;
}

const MESSAGES: ReadonlyMap<string, ReadonlyMap<string, Field>> = new Map(
  Object.entries(OTLP_SCHEMA.nested).map(([message, { fields }]) => [
    message,
    new Map(
      Object.entries(fields).map(([name, { id, type, rule }]) => [
        name,
        { name, id, type, repeated: rule === "repeated", scalar: SCALARS[type] },
      ]),
    ),
  ]),
);

class Transcoder {
  readonly out: Writer = protobuf.Writer.create();
  readonly json: JsonCursor;
  readonly #maxSize: number;
  /** The first key that was skipped. */
  unknownKey: string | undefined;

  constructor(text: string, maxSize: number) {
    this.json = new JsonCursor(text);
    this.#maxSize = maxSize;
  }

  message(type: string): void {
    const { json } = this;
    const fields = MESSAGES.get(type);
    for (let entry = json.enter("{", "}"); entry; entry = json.more("}")) {
      const key = json.key();
      const field = fields?.get(key);
      if (!field) {
        this.unknownKey ??= key;
        json.skipValue();
      } else if (!json.accept("null")) {
        if (field.repeated) this.#list(field);
        else this.#value(field);
      }
    }
  }

  #list(field: Field): void {
    const { json, out } = this;
    if (json.peek() !== "[") json.fail(`${field.name} is not an array`);
    if (!json.enter("[", "]")) return;
    if (!field.scalar) {
      do this.#value(field);
      while (json.more("]"));
      return;
    }
    // OTLP repeats no scalars but numbers, which are packed.
    out.uint32((field.id << 3) | LENGTH_DELIMITED).fork();
    do {
      field.scalar.copy(json, out, field.name);
      // Two characters can become eight bytes here, and nowhere else does the output outgrow the input.
      if (out.len > this.#maxSize) {
        throw new Refusal("too_large", `As protobuf the export is over ${this.#maxSize} bytes. Send it in parts.`);
      }
    } while (json.more("]"));
    out.ldelim();
  }

  #value({ name, id, type, scalar }: Field): void {
    const { json, out } = this;
    out.uint32((id << 3) | (scalar?.wireType ?? LENGTH_DELIMITED));
    if (scalar) {
      scalar.copy(json, out, name);
      return;
    }
    if (json.peek() !== "{") json.fail(`expected an object in ${name}`);
    out.fork();
    this.message(type);
    out.ldelim();
  }
}

/** Refuses JSON in a wider encoding, known by its byte-order mark or by the zeros around its first brace. */
export function demandUtf8(bytes: Buffer): void {
  const start = bytes.toString("latin1", 0, 64);
  if (!/^(?:\xff\xfe|\0*\xfe\xff|\0*(?:\s\0+)*\{\0)/.test(start)) return;
  const encoding = start.includes("\0\0\0") ? "UTF-32" : "UTF-16";
  throw new Refusal("undecodable", `The export is in ${encoding}. OTLP JSON must be in UTF-8.`);
}

/**
 * Transcodes the message `type` of OTLP_SCHEMA to protobuf, with its fields in the order of the text. OTLP says to
 * ignore unknown keys, so the warning is given only when the text had no known key.
 */
export function jsonToProtobuf(text: string, type: string, maxSize: number): { bytes: Uint8Array; warning: string } {
  const transcoder = new Transcoder(text, maxSize);
  transcoder.message(type);
  const { json, out, unknownKey } = transcoder;
  if (json.peek() !== "") json.fail("more follows the end");
  const known = [...(MESSAGES.get(type)?.keys() ?? [])].join();
  const warning =
    out.len === 0 && unknownKey !== undefined ? `Nothing was read: ${quoted(unknownKey)} is not "${known}".` : "";
  return { bytes: out.finish(), warning };
}
