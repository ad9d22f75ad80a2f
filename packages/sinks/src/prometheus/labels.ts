// Each distinct label is encoded once, as remote write 1.0 wants it, and is known by a number from then on. A series'
// labels are a short list of such numbers, so a series whose attributes no other shares costs only a few words.
import { withRoom } from "@outturn/model";
import { BytesTable, TupleTable } from "../columns/tables.ts";
import { bytesTag, contentOf, MOST_FRAMING, varintBytes, writeField } from "../wire.ts";
import type { Label } from "./names.ts";

/** The number of a label that a sample does not have. */
export const NO_LABEL = -1;

/** A set has a place for each of these, where it sorts. They differ between the samples that share the set. */
const PLACES = ["__name__", "instance", "job", "le"] as const;

const MOST_RECENT = 4096;

/** The labels of one sample, as numbers. */
export interface SampleLabels {
  readonly set: number;
  readonly name: number;
  readonly instance: number;
  readonly job: number;
  /** `le`, for a bucket. */
  readonly bound: number;
}

/** The labels and the sets of labels of one translator. */
export class Labels {
  /** The labels of the sample that `spell` was last given. */
  spelled: Int32Array = new Int32Array(32);
  /** Each label, as a field of a TimeSeries message. */
  readonly fields: BytesTable = new BytesTable();
  /** The size of the largest field. */
  longest = 0;
  readonly #sets = new TupleTable();
  /** Most labels of a new set have been seen lately, and need not be encoded to be found. */
  readonly #recent = new Map<string, Map<string, number>>();
  #recentCount = 0;

  get size(): number {
    return this.fields.size + this.#sets.size;
  }

  numberOf(name: string, value: string): number {
    const known = this.#recent.get(name)?.get(value);
    if (known !== undefined) return known;
    if (++this.#recentCount % MOST_RECENT === 0) this.#recent.clear();
    const number = this.#encode(name, value);
    this.#recent.set(name, (this.#recent.get(name) ?? new Map()).set(value, number));
    return number;
  }

  labelOf(number: number): Label {
    const label = contentOf(this.fields.bytesOf(number));
    const name = contentOf(label);
    const value = contentOf(label.subarray(1 + varintBytes(name.length) + name.length));
    return [name.toString(), value.toString()];
  }

  /** The number of a set of labels. Equal sets have the same, in whatever order they are given. */
  setOf(labels: readonly Label[]): number {
    const count = labels.length + PLACES.length;
    const names: string[] = [];
    const numbers = withRoom(this.spelled, count);
    // An insertion sort, since the labels are few and nearly in order.
    for (let next = 0; next < count; next++) {
      const label = next < labels.length ? labels[next] : undefined;
      const name = label ? label[0] : (PLACES[next - labels.length] as string);
      let at = next;
      for (names.push(name); at > 0 && (names[at - 1] as string) > name; at--) {
        names[at] = names[at - 1] as string;
        numbers[at] = numbers[at - 1] as number;
      }
      names[at] = name;
      numbers[at] = label ? this.numberOf(name, label[1]) : ~(next - labels.length);
    }
    this.spelled = numbers;
    return this.#sets.numberOf(numbers, count);
  }

  /** Puts a sample's labels into `spelled`, sorted by name, and returns how many they are. */
  spell({ set, name, instance, job, bound }: SampleLabels): number {
    const { words } = this.#sets;
    const { spelled } = this;
    const end = this.#sets.startOf(set + 1);
    let count = 0;
    for (let at = this.#sets.startOf(set); at < end; at++) {
      const word = words[at] as number;
      const label = word >= 0 ? word : word === ~0 ? name : word === ~1 ? instance : word === ~2 ? job : bound;
      if (label !== NO_LABEL) spelled[count++] = label;
    }
    return count;
  }

  #encode(name: string, value: string): number {
    const nameLength = Buffer.byteLength(name);
    const valueLength = Buffer.byteLength(value);
    const length = 2 + varintBytes(nameLength) + nameLength + varintBytes(valueLength) + valueLength;
    const bytes = this.fields.room(length + MOST_FRAMING);
    let at = writeField(bytes, writeField(bytes, 0, bytesTag(1), length), bytesTag(1), nameLength);
    at = writeField(bytes, at + bytes.write(name, at), bytesTag(2), valueLength);
    at += bytes.write(value, at);
    this.longest = Math.max(this.longest, at);
    return this.fields.numberOfWritten(at);
  }
}
