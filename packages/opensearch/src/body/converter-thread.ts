// The thread of converter.ts. It answers each body in the order of arrival.
import { parentPort } from "node:worker_threads";
import type { Conversion, Converted } from "./converter.ts";
import { parse } from "./formats.ts";

/** A SMILE reference or a YAML alias stands for any amount of text. No reply of an engine grows this much. */
const MOST_GROWTH = 32;

function jsonOf({ format, body }: Conversion): Uint8Array<ArrayBuffer> {
  let room = MOST_GROWTH * body.length;
  const text = JSON.stringify(parse(format, Buffer.from(body.buffer, body.byteOffset, body.length)), (key, value) => {
    room -= key.length + (typeof value === "string" ? value.length : 0) + 4;
    if (room < 0) throw new RangeError("The body repeats too much of itself.");
    if (typeof value === "bigint") return Number(value);
    return ArrayBuffer.isView(value) ? null : value;
  });
  return new TextEncoder().encode(text);
}

parentPort?.on("message", (conversion: Conversion) => {
  try {
    const json = jsonOf(conversion);
    parentPort?.postMessage(json satisfies Converted, [json.buffer]);
  } catch {
    parentPort?.postMessage(undefined satisfies Converted);
  }
});
