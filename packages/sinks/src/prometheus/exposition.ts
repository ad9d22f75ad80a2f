import { setImmediate } from "node:timers/promises";
import type { SeriesValue, Snapshot } from "@outturn/model";
import { pagesOf, regrouped } from "../series.ts";
import { Collisions } from "./collisions.ts";
import type { Label } from "./names.ts";
import { describeTargetInfo, withTargetInfo } from "./target-info.ts";
import { type Family, floatText, type LabelSet, sampleCountOf, Translator } from "./translator.ts";

export const EXPOSITION_TYPE = "text/plain; version=0.0.4; charset=utf-8";

const SAMPLES_IN_A_CHUNK = 4000;

function escaped(text: string): string {
  return text.replaceAll("\\", "\\\\").replaceAll("\n", "\\n");
}

function labelText([name, value]: Label): string {
  return `${name}="${escaped(value).replaceAll('"', '\\"')}"`;
}

/** A sample's line up to where the node's labels go. */
function openingOf({ labels }: LabelSet): string {
  const name = labels.find(([label]) => label === "__name__")?.[1];
  const others = labels.filter(([label]) => label !== "__name__");
  return `${name}{${others.map((label) => `${labelText(label)},`).join("")}`;
}

/** One ledger's series. Its sums over nodes get the label `partition`, if it has one. */
export interface Exposed {
  readonly snapshot: Snapshot;
  readonly partition?: string | undefined;
}

interface FamilySeries {
  readonly family: Family;
  readonly members: Map<Translator, SeriesValue[]>;
}

/** The series that remote write sends, in Prometheus's text format, as chunks of a response. */
export async function* exposition(ledgers: readonly Exposed[]): AsyncIterable<string> {
  const metrics = describeTargetInfo(
    Object.fromEntries(ledgers.flatMap(({ snapshot }) => Object.entries(snapshot.metrics))),
  );

  // The format wants the lines of one name together, and one type for the name: the first seen, but
  // a gauge gives way to counts.
  const groups = new Map<string, FamilySeries>();
  for (const { snapshot, partition } of ledgers) {
    const translator = new Translator({}, partition);
    const collisions = new Collisions(translator, false);
    await collisions.scan(() => snapshot.series(), metrics);
    for await (const page of withTargetInfo(snapshot)) {
      for (const own of page) {
        const series = collisions.apart(own, metrics);
        const family = translator.familyOf(series, metrics);
        const held = groups.get(family.name)?.family.type;
        if (!held || (held === "gauge" && family.type !== held))
          groups.set(family.name, { family, members: new Map() });
        const { members, family: first } = groups.get(family.name) as FamilySeries;
        if (first.type !== family.type) continue;
        const list = members.get(translator);
        if (list) list.push(series);
        else members.set(translator, [series]);
      }
      await setImmediate();
    }
  }

  const openings = new WeakMap<LabelSet, string>();
  let text = "";
  const float = (set: LabelSet, { cluster, node }: SeriesValue, value: number): void => {
    if (!openings.has(set)) openings.set(set, openingOf(set));
    const instance = node ? `${labelText(["instance", node])},` : "";
    text += `${openings.get(set)}${instance}${labelText(["job", cluster])}} ${floatText(value)}\n`;
  };
  for (const { family, members } of groups.values()) {
    text = `# HELP ${family.name} ${escaped(family.help)}\n# TYPE ${family.name} ${family.type}\n`;
    for (const [translator, list] of members) {
      const pages = pagesOf(list, (series) => series);
      for await (const chunk of regrouped(pages, SAMPLES_IN_A_CHUNK, sampleCountOf)) {
        for (const series of chunk) translator.write(series, metrics, { float });
        yield text;
        text = "";
      }
    }
  }
}
