// A state file is lines of `CRC32 JSON`. The first names the process. Each later one is one save: the metrics and series
// that are new, and the totals that changed. Totals are cumulative, so a line that is torn or damaged costs only itself.
import { crc32 } from "node:zlib";
import type { CountSource, KeptMetric, KeptValue, SavedCounts, SavedSeries } from "@outturn/instrumentation";
import type { Attributes } from "@outturn/model";

const FORMAT = 1;

interface Save {
  readonly at: number;
  readonly metrics: KeptMetric[];
  readonly series: [id: number, metric: string, attributes: Attributes, since: number][];
  readonly values: [id: number, value: KeptValue][];
}

interface Written {
  readonly id: number;
  readonly since: number;
  /** For a histogram, its sum and counts added up, which rises with every sample. */
  total: number;
}

interface WrittenMetric {
  /** The quick way, for a series that keeps its attributes object, as the recorder's do. */
  readonly byObject: WeakMap<Attributes, Written>;
  readonly byText: Map<string, Written>;
}

function lineOf(value: object): string {
  const json = JSON.stringify(value);
  return `${crc32(json).toString(16).padStart(8, "0")} ${json}\n`;
}

function valueIn(line: string): unknown {
  const json = line.slice(9);
  return json !== "" && Number.parseInt(line.slice(0, 8), 16) === crc32(json) ? JSON.parse(json) : undefined;
}

/** Makes the lines of one file. */
export class StateEncoder {
  readonly #source: Pick<CountSource, "origin" | "read">;
  readonly #metrics = new Map<string, WrittenMetric>();
  #nextId = 0;

  constructor(source: Pick<CountSource, "origin" | "read">) {
    this.#source = source;
  }

  /** The line for what changed since the last call, after the file's first line if that is due. Empty if nothing did. */
  next(now: number): string {
    const first = this.#nextId === 0;
    const save: Save = { at: now, metrics: [], series: [], values: [] };
    this.#source.read((metric, attributes, since, value) => {
      const total = typeof value === "number" ? value : value.reduce((sum, one) => sum + one, 0);
      if (!(total > 0 && Number.isFinite(total))) return;
      const written = this.#find(metric, attributes, since, save);
      if (written.total === total) return;
      written.total = total;
      save.values.push([written.id, value]);
    });
    if (save.values.length === 0) return "";
    return (first ? lineOf({ format: FORMAT, ...this.#source.origin }) : "") + lineOf(save);
  }

  #find(metric: KeptMetric, attributes: Attributes, since: number, save: Save): Written {
    let known = this.#metrics.get(metric.name);
    if (known === undefined) {
      const { name, description, unit, bounds } = metric;
      known = { byObject: new WeakMap(), byText: new Map() };
      this.#metrics.set(name, known);
      save.metrics.push({ name, description, unit, bounds });
    }
    let written = known.byObject.get(attributes);
    if (written?.since === since) return written;
    const text = `${since} ${JSON.stringify(attributes)}`;
    written = known.byText.get(text);
    if (written === undefined) {
      written = { id: this.#nextId++, since, total: 0 };
      known.byText.set(text, written);
      save.series.push([written.id, metric.name, attributes, since]);
    }
    known.byObject.set(attributes, written);
    return written;
  }
}

export type StateReading = { readonly counts: SavedCounts; readonly damagedLines: number } | "damaged" | "too new";

export function readState(text: string): StateReading {
  // What follows the last line end is a write that was cut short.
  const [header, ...saves] = text.split("\n").slice(0, -1).map(valueIn);
  if (header === undefined) return "damaged";
  const { format, resource, startNanoseconds } = Object(header);
  if (format !== FORMAT) return "too new";
  const metrics = new Map<string, KeptMetric>();
  const described = new Map<number, Omit<SavedSeries, "value">>();
  const values = new Map<number, KeptValue>();
  let savedAt = 0;
  const whole = saves.filter((save) => save !== undefined) as Save[];
  for (const save of whole) {
    savedAt = Math.max(savedAt, save.at);
    for (const metric of save.metrics) metrics.set(metric.name, metric);
    for (const [id, name, attributes, since] of save.series) {
      const metric = metrics.get(name);
      if (metric !== undefined) described.set(id, { metric, attributes, since });
    }
    for (const [id, value] of save.values) values.set(id, value);
  }
  const series = Array.from(described, ([id, one]) => ({ ...one, value: values.get(id) as KeptValue }));
  return { counts: { resource, startNanoseconds, savedAt, series }, damagedLines: saves.length - whole.length };
}
