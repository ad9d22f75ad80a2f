// How protobuf's JSON mapping writes each scalar type that OTLP uses.
import type { Long, Writer } from "protobufjs";
import { quoted } from "../server/refusal.ts";
import type { JsonCursor } from "./json-cursor.ts";

export interface Scalar {
  readonly wireType: number;
  /** Reads one value and writes it, without a tag. `field` is for the error. */
  copy(json: JsonCursor, out: Writer, field: string): void;
}

const DECIMAL = /^(-?\d+)(?:\.(\d+))?(?:[eE]([+-]?\d+))?$/;
const NOT_FINITE = new Set(["NaN", "Infinity", "-Infinity"]);

/** Any number may also come as a string. */
function numberText(json: JsonCursor): string {
  return json.peek() === '"' ? json.string() : json.number();
}

/** The whole number that a text such as `15`, `15.0` or `1.5e1` stands for, without passing through a double. */
function wholeNumber(text: string): bigint | undefined {
  const [, whole, fraction = "", exponent = "0"] = (text.length <= 100 && DECIMAL.exec(text)) || [];
  const shift = Number(exponent) - fraction.length;
  if (whole === undefined || Math.abs(shift) > 100) return undefined;
  const digits = BigInt(whole + fraction);
  if (shift === 0) return digits;
  const scale = 10n ** BigInt(Math.abs(shift));
  if (shift > 0) return digits * scale;
  return digits % scale === 0n ? digits / scale : undefined;
}

function integer(wireType: number, bits: number, signed: boolean, write: (out: Writer, value: bigint) => void): Scalar {
  const least = signed ? -(2n ** BigInt(bits - 1)) : 0n;
  const most = least + 2n ** BigInt(bits) - 1n;
  return {
    wireType,
    copy(json: JsonCursor, out: Writer, field: string): void {
      const text = numberText(json);
      const value = wholeNumber(text);
      if (value === undefined || value < least || value > most) {
        json.fail(`${field} is ${quoted(text)}, not a whole number from ${least} to ${most}`);
      }
      write(out, value);
    },
  };
}

function halves(value: bigint): Long {
  return { low: Number(BigInt.asIntN(32, value)), high: Number(value >> 32n), unsigned: false };
}

export const SCALARS: Readonly<Record<string, Scalar>> = {
  int32: integer(0, 32, true, (out, value) => out.int32(Number(value))),
  sint32: integer(0, 32, true, (out, value) => out.sint32(Number(value))),
  uint32: integer(0, 32, false, (out, value) => out.uint32(Number(value))),
  int64: integer(0, 64, true, (out, value) => out.int64(halves(value))),
  uint64: integer(0, 64, false, (out, value) => out.uint64(halves(value))),
  sfixed64: integer(1, 64, true, (out, value) => out.sfixed64(halves(value))),
  fixed64: integer(1, 64, false, (out, value) => out.fixed64(halves(value))),
  double: {
    wireType: 1,
    copy(json: JsonCursor, out: Writer, field: string): void {
      const text = numberText(json);
      if (!DECIMAL.test(text) && !NOT_FINITE.has(text)) json.fail(`${field} is ${quoted(text)}, not a number`);
      out.double(Number(text));
    },
  },
  bool: {
    wireType: 0,
    copy(json: JsonCursor, out: Writer, field: string): void {
      out.bool(json.accept("true") || (!json.accept("false") && json.fail(`${field} is neither true nor false`)));
    },
  },
  string: {
    wireType: 2,
    copy(json: JsonCursor, out: Writer, field: string): void {
      if (json.peek() !== '"') json.fail(`${field} is not a string`);
      out.string(json.string());
    },
  },
  bytes: {
    wireType: 2,
    copy(json: JsonCursor, out: Writer, field: string): void {
      const text = json.string();
      if (/[^\w+/=-]/.test(text)) json.fail(`${field} is not base64`);
      out.bytes(Buffer.from(text, "base64"));
    },
  },
};
