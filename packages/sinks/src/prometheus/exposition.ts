import { setImmediate } from "node:timers/promises";
import type { SeriesValue, Snapshot } from "@outturn/model";
import { pagesOf, regrouped } from "../series.ts";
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

/** The series that remote write sends, in Prometheus's text format, as chunks of a response. */
export async function* exposition(
  snapshot: Snapshot,
  { partition }: { readonly partition?: string | undefined } = {},
): AsyncIterable<string> {
  const translator = new Translator({}, partition);
  const metrics = describeTargetInfo(snapshot.metrics);

  // The format wants the lines of one name together, and one type for the name: the first seen.
  const groups = new Map<string, { family: Family; members: SeriesValue[] }>();
  for await (const page of withTargetInfo(snapshot)) {
    for (const series of page) {
      const family = translator.familyOf(series, metrics);
      const group = groups.get(family.name);
      if (!group) groups.set(family.name, { family, members: [series] });
      else if (group.family.type === family.type) group.members.push(series);
    }
    await setImmediate();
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
    const pages = pagesOf(members, (series) => series);
    for await (const chunk of regrouped(pages, SAMPLES_IN_A_CHUNK, sampleCountOf)) {
      for (const series of chunk) translator.write(series, metrics, { float });
      yield text;
      text = "";
    }
  }
}
