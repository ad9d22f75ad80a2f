import { withRoom } from "@outturn/model";
import protobuf from "protobufjs/minimal.js";
import { bytesTag, MOST_FRAMING, varintBytes, varintTag, writeField, writeVarint } from "../wire.ts";
import type { Family } from "./families.ts";
import type { Labels } from "./labels.ts";
import type { Sample } from "./translator.ts";
import { METRIC_TYPES, WriteRequest } from "./write-request.ts";

/** A name and a value, as places among the symbols. */
type LabelReferences = readonly [name: number, value: number];

/** Remote write 2.0, in which each text stands once and series refer to it by number. */
export class WriteRequestV2 extends WriteRequest {
  protected readonly histogramsField = 3;
  readonly #symbols = new Map([["", 0]]);
  readonly #labels = new Map<number, LabelReferences>();
  /** Each is a whole Metadata field. */
  readonly #metadata = new Map<Family, Uint8Array>();
  #references = new Int32Array(64);

  finish(): Uint8Array {
    const symbols = protobuf.Writer.create();
    for (const symbol of this.#symbols.keys()) symbols.uint32(bytesTag(4)).string(symbol);
    return Buffer.concat([symbols.finish(), this.buffer.written()]);
  }

  protected begin(sample: Sample, rest: number): void {
    const { labels, family } = sample;
    const spelled = labels.spell(sample);
    this.#references = withRoom(this.#references, 2 * spelled);
    const references = this.#references;
    let count = 0;
    let packed = 0;
    for (let i = 0; i < spelled; i++) {
      const label = labels.spelled[i] as number;
      const pair = this.#labels.get(label) ?? this.#enterLabel(labels, label);
      if (pair[1] === 0) continue;
      references[count++] = pair[0];
      references[count++] = pair[1];
      packed += varintBytes(pair[0]) + varintBytes(pair[1]);
    }
    const metadata = this.#metadata.get(family) ?? this.#enterFamily(family);
    const size = 1 + varintBytes(packed) + packed + metadata.length + rest;
    const { buffer } = this;
    buffer.reserve(size + MOST_FRAMING);
    const { bytes } = buffer;
    let at = writeField(bytes, writeField(bytes, buffer.length, bytesTag(5), size), bytesTag(1), packed);
    for (let i = 0; i < count; i++) at = writeVarint(bytes, at, references[i] as number);
    for (let i = 0; i < metadata.length; i++) bytes[at++] = metadata[i] as number;
    buffer.length = at;
  }

  #enterLabel(labels: Labels, label: number): LabelReferences {
    const [name, value] = labels.labelOf(label);
    const pair: LabelReferences = value ? [this.#symbol(name), this.#symbol(value)] : [0, 0];
    this.#labels.set(label, pair);
    return pair;
  }

  #enterFamily(family: Family): Uint8Array {
    const writer = protobuf.Writer.create().uint32(bytesTag(5)).fork();
    writer
      .uint32(varintTag(1))
      .uint32(METRIC_TYPES[family.type])
      .uint32(varintTag(3))
      .uint32(this.#symbol(family.help));
    const metadata = writer.uint32(varintTag(4)).uint32(this.#symbol(family.unit)).ldelim().finish();
    this.#metadata.set(family, metadata);
    return metadata;
  }

  #symbol(text: string): number {
    const known = this.#symbols.get(text);
    if (known !== undefined) return known;
    this.#symbols.set(text, this.#symbols.size);
    return this.#symbols.size - 1;
  }
}
