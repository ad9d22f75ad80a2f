import { setImmediate } from "node:timers/promises";
import type { Snapshot } from "@outturn/model";
import { type PagedSnapshot, pagedSnapshotOf } from "../columns/paged-batch.ts";
import { regrouped, SeriesList } from "../columns/series-list.ts";
import type { Family } from "./families.ts";
import { type Labels, NO_LABEL } from "./labels.ts";
import { describeTargetInfo, withTargetInfo } from "./target-info.ts";
import { floatText, type Sample, type SampleWriter, sampleCountOf, Translator } from "./translator.ts";

export const EXPOSITION_TYPE = "text/plain; version=0.0.4; charset=utf-8";

const SAMPLES_IN_A_CHUNK = 4000;

function escaped(text: string): string {
  return text.replaceAll("\\", "\\\\").replaceAll("\n", "\\n");
}

/** Writes samples as lines of text. */
class Lines implements SampleWriter {
  text = "";
  readonly #texts = new Map<number, string>();

  float(sample: Sample, value: number): void {
    const { labels, name, instance, job } = sample;
    const count = labels.spell(sample);
    let line = this.#textOf(labels, name);
    for (let i = 0; i < count; i++) {
      const label = labels.spelled[i] as number;
      if (label !== name && label !== instance && label !== job) line += this.#textOf(labels, label);
    }
    if (instance !== NO_LABEL) line += this.#textOf(labels, instance);
    this.text += `${line}${job === NO_LABEL ? 'job=""} ' : this.#textOf(labels, job)}${floatText(value)}\n`;
  }

  native(): void {
    throw new Error("The text format has no native histograms.");
  }

  /** A label with what follows it. A line begins with the name, and `job` is its last label. */
  #textOf(labels: Labels, label: number): string {
    let text = this.#texts.get(label);
    if (text === undefined) {
      const [name, value] = labels.labelOf(label);
      const quoted = `"${escaped(value).replaceAll('"', '\\"')}"`;
      text = name === "__name__" ? `${value}{` : `${name}=${quoted}${name === "job" ? "} " : ","}`;
      this.#texts.set(label, text);
    }
    return text;
  }
}

/** One ledger's series. Its sums over nodes get the label `partition`, if it has one. */
export interface Exposed {
  readonly snapshot: Snapshot;
  readonly partition?: string | undefined;
}

interface FamilySeries {
  readonly family: Family;
  readonly members: Map<Translator, SeriesList>;
}

/** The series that remote write sends, in Prometheus's text format, as chunks of a response. */
export async function* exposition(ledgers: readonly Exposed[]): AsyncIterable<string> {
  yield* pagedExposition(
    ledgers.map(({ snapshot, partition }) => ({ snapshot: pagedSnapshotOf(snapshot), partition })),
  );
}

export async function* pagedExposition(
  ledgers: readonly (Omit<Exposed, "snapshot"> & { readonly snapshot: PagedSnapshot })[],
): AsyncIterable<string> {
  const metrics = describeTargetInfo(
    Object.fromEntries(ledgers.flatMap(({ snapshot }) => Object.entries(snapshot.metrics))),
  );

  // The format wants the lines of one name together, and one type for the name: the first seen, but
  // a gauge gives way to counts.
  const groups = new Map<string, FamilySeries>();
  for (const { snapshot, partition } of ledgers) {
    const translator = new Translator({ externalLabels: {}, partition, nativeHistograms: false });
    await translator.scan(() => snapshot.lists(), metrics, true);
    for await (const list of withTargetInfo(snapshot)) {
      list.each((columns, row) => {
        const family = translator.familyOf(columns, row, metrics);
        let group = groups.get(family.name);
        if (!group || (group.family.type === "gauge" && family.type !== "gauge")) {
          group = { family, members: new Map() };
          groups.set(family.name, group);
        }
        if (group.family.type !== family.type) return;
        if (!group.members.has(translator)) group.members.set(translator, new SeriesList());
        group.members.get(translator)?.push(columns, row);
      });
      await setImmediate();
    }
  }

  for (const { family, members } of groups.values()) {
    let heading = `# HELP ${family.name} ${escaped(family.help)}\n# TYPE ${family.name} ${family.type}\n`;
    for (const [translator, list] of members) {
      for await (const chunk of regrouped([list], SAMPLES_IN_A_CHUNK, sampleCountOf)) {
        const lines = new Lines();
        translator.write(chunk, metrics, lines);
        yield heading + lines.text;
        heading = "";
        await setImmediate();
      }
    }
  }
}
