// Remote write 1.0 repeats every label of every series in each interval, which makes this the gateway's hottest
// output. A series is therefore copied together from labels that were encoded once. A test holds the result equal to
// what protobufjs decodes.
import protobuf from "protobufjs/minimal.js";
import { bytesTag, MOST_FRAMING, varintBytes, varintTag, writeField } from "../wire.ts";
import type { Family } from "./families.ts";
import type { Sample } from "./translator.ts";
import { METRIC_TYPES, WriteRequest } from "./write-request.ts";

const METADATA_EVERY_MS = 60_000;

const describedAt = new WeakMap<Family, number>();

export class WriteRequestV1 extends WriteRequest {
  protected readonly histogramsField = 4;
  readonly #families = new Set<Family>();
  #lastFamily: Family | undefined;
  #sizeBytes = 1;

  finish(): Uint8Array {
    const writer = protobuf.Writer.create();
    for (const family of this.#families) {
      if (this.time - (describedAt.get(family) ?? 0) < METADATA_EVERY_MS) continue;
      describedAt.set(family, this.time);
      writer.uint32(bytesTag(3)).fork().uint32(varintTag(1)).uint32(METRIC_TYPES[family.type]);
      writer.uint32(bytesTag(2)).string(family.name).uint32(bytesTag(4)).string(family.help);
      writer.uint32(bytesTag(5)).string(family.unit).ldelim();
    }
    this.buffer.put(writer.finish());
    return this.buffer.written();
  }

  protected begin(sample: Sample, rest: number): void {
    const { labels, family } = sample;
    const count = labels.spell(sample);
    const { spelled, fields } = labels;
    const { buffer } = this;
    buffer.reserve(MOST_FRAMING + count * labels.longest + rest);
    const { bytes, view, length } = buffer;
    // The size comes first and is known last. It most often takes as many bytes as that of the series before.
    const start = length + 1 + this.#sizeBytes;
    let end = start;
    for (let i = 0; i < count; i++) end = fields.copy(spelled[i] as number, view, end);
    this.#sizeBytes = varintBytes(end - start + rest);
    const proper = length + 1 + this.#sizeBytes;
    if (proper !== start) bytes.copyWithin(proper, start, end);
    buffer.length = writeField(bytes, length, bytesTag(1), end - start + rest) + end - start;
    if (family !== this.#lastFamily) this.#families.add(family);
    this.#lastFamily = family;
  }
}
