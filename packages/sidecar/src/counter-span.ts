import type { Instrument } from "@outturn/instrumentation";

type Reading = Parameters<Parameters<Instrument["read"]>[0]>;
type Readings = ReadonlyMap<string, Reading>;

function readingsOf(instrument: Instrument): Readings {
  const readings = new Map<string, Reading>();
  instrument.read((value, attributes, since) => {
    readings.set(JSON.stringify([attributes, since]), [value, attributes && { ...attributes }, since]);
  });
  return readings;
}

/** The part of the process's own counters that belongs to one of the node's names, so that none counts under two. */
export class CounterSpan {
  readonly #sources: readonly Instrument[];
  readonly #start: readonly Readings[] | undefined;
  #end: readonly Readings[] | undefined;

  constructor(sources: readonly Instrument[], start?: readonly Readings[]) {
    this.#sources = sources;
    this.#start = start;
  }

  get instruments(): Instrument[] {
    return this.#sources.map((source, at) => ({
      ...source,
      read: (report): void => {
        if (this.#end === undefined && (this.#start === undefined || source.kind === "gauge")) source.read(report);
        else if (source.kind === "counter") {
          for (const [key, [value, attributes, since]] of this.#end?.[at] ?? readingsOf(source)) {
            const before = this.#start?.[at]?.get(key)?.[0] ?? 0;
            report(value >= before ? value - before : value, attributes, since);
          }
        }
      },
    }));
  }

  /** Freezes this span, and returns the one that follows it. */
  next(): CounterSpan {
    this.#end = this.#sources.map(readingsOf);
    return new CounterSpan(this.#sources, this.#end);
  }
}
