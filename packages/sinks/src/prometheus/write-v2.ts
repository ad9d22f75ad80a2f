import type { ExponentialHistogram, SeriesValue } from "@outturn/model";
import protobuf from "protobufjs/minimal.js";
import { byName, type Label } from "./names.ts";
import type { LabelSet } from "./translator.ts";
import {
  bytesTag,
  doubleTag,
  METRIC_TYPES,
  nativeHistogram,
  STALE,
  varintTag,
  type WriteRequest,
} from "./write-request.ts";

/** Remote write 2.0, in which each text stands once and series refer to it by number. */
export class WriteRequestV2 implements WriteRequest {
  readonly #time: number;
  readonly #symbols = new Map([["", 0]]);
  readonly #writer = protobuf.Writer.create();

  constructor(time: number) {
    this.#time = time;
  }

  float(set: LabelSet, series: SeriesValue, value: number): void {
    this.#begin(set, series).uint32(bytesTag(2)).fork().uint32(doubleTag(1)).double(value);
    this.#endSample();
  }

  stale(set: LabelSet, series: SeriesValue): void {
    this.#begin(set, series).uint32(bytesTag(2)).fork().uint32(doubleTag(1)).fixed32(STALE.low).fixed32(STALE.high);
    this.#endSample();
  }

  native(set: LabelSet, series: SeriesValue, value: ExponentialHistogram): void {
    this.#begin(set, series).uint32(bytesTag(3)).bytes(nativeHistogram(value, this.#time)).ldelim();
  }

  finish(): Uint8Array {
    const symbols = protobuf.Writer.create();
    for (const symbol of this.#symbols.keys()) symbols.uint32(bytesTag(4)).string(symbol);
    return Buffer.concat([symbols.finish(), this.#writer.finish()]);
  }

  #begin({ labels, family }: LabelSet, { cluster, node }: SeriesValue): protobuf.Writer {
    const all: Label[] = [...labels, ["instance", node ?? ""], ["job", cluster]];
    const writer = this.#writer.uint32(bytesTag(5)).fork().uint32(bytesTag(1)).fork();
    for (const [name, value] of all.sort(byName)) {
      if (value) writer.uint32(this.#symbol(name)).uint32(this.#symbol(value));
    }
    writer.ldelim().uint32(bytesTag(5)).fork().uint32(varintTag(1)).uint32(METRIC_TYPES[family.type]);
    writer.uint32(varintTag(3)).uint32(this.#symbol(family.help));
    return writer.uint32(varintTag(4)).uint32(this.#symbol(family.unit)).ldelim();
  }

  #endSample(): void {
    this.#writer.uint32(varintTag(2)).int64(this.#time).ldelim().ldelim();
  }

  #symbol(text: string): number {
    const known = this.#symbols.get(text);
    if (known !== undefined) return known;
    this.#symbols.set(text, this.#symbols.size);
    return this.#symbols.size - 1;
  }
}
