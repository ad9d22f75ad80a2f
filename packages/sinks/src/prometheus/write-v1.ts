// Remote write 1.0 repeats every label of every series in each interval, which makes this the gateway's hottest
// output. A series is therefore copied together from labels that were encoded once. A test holds the result equal to
// what protobufjs decodes.
import type { ExponentialHistogram } from "@outturn/model";
import protobuf from "protobufjs/minimal.js";
import { bytesTag, MOST_FRAMING, varintTag, writeField } from "../wire.ts";
import type { Family } from "./families.ts";
import { RequestBuffer } from "./request-buffer.ts";
import type { Sample } from "./translator.ts";
import { METRIC_TYPES, nativeField, type WriteRequest } from "./write-request.ts";

const METADATA_EVERY_MS = 60_000;

const describedAt = new WeakMap<Family, number>();

export class WriteRequestV1 implements WriteRequest {
  readonly #time: number;
  readonly #buffer: RequestBuffer;
  readonly #families = new Set<Family>();
  #lastFamily: Family | undefined;

  constructor(time: number) {
    this.#time = time;
    this.#buffer = new RequestBuffer(time);
  }

  float(sample: Sample, value: number): void {
    this.#begin(sample, this.#buffer.sampleBytes);
    this.#buffer.putSample(value);
  }

  stale(sample: Sample): void {
    this.#begin(sample, this.#buffer.sampleBytes);
    this.#buffer.putStaleSample();
  }

  native(sample: Sample, value: ExponentialHistogram): void {
    const field = nativeField(4, value, this.#time);
    this.#begin(sample, field.length);
    this.#buffer.put(field);
  }

  finish(): Uint8Array {
    const writer = protobuf.Writer.create();
    for (const family of this.#families) {
      if (this.#time - (describedAt.get(family) ?? 0) < METADATA_EVERY_MS) continue;
      describedAt.set(family, this.#time);
      writer.uint32(bytesTag(3)).fork().uint32(varintTag(1)).uint32(METRIC_TYPES[family.type]);
      writer.uint32(bytesTag(2)).string(family.name).uint32(bytesTag(4)).string(family.help);
      writer.uint32(bytesTag(5)).string(family.unit).ldelim();
    }
    this.#buffer.put(writer.finish());
    return this.#buffer.written();
  }

  /** Writes a series up to its last field, which has `rest` bytes and covers what the last copy wrote too much. */
  #begin(sample: Sample, rest: number): void {
    const { labels, family } = sample;
    const count = labels.spell(sample);
    const { spelled, fields } = labels;
    let size = rest;
    for (let i = 0; i < count; i++) size += fields.lengthOf(spelled[i] as number);
    const buffer = this.#buffer;
    buffer.reserve(size + MOST_FRAMING);
    let at = writeField(buffer.bytes, buffer.length, bytesTag(1), size);
    for (let i = 0; i < count; i++) at = fields.copy(spelled[i] as number, buffer.view, at);
    buffer.length = at;
    if (family !== this.#lastFamily) this.#families.add(family);
    this.#lastFamily = family;
  }
}
