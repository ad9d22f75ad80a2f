// OpenTelemetry's rules for turning its names into those of Prometheus.
import type { Attributes, SeriesValue } from "@outturn/model";

export type Label = readonly [name: string, value: string];

const UNIT_WORDS: ReadonlyMap<string, string> = new Map(
  Object.entries({
    d: "days",
    h: "hours",
    min: "minutes",
    s: "seconds",
    ms: "milliseconds",
    us: "microseconds",
    ns: "nanoseconds",
    By: "bytes",
    KiBy: "kibibytes",
    MiBy: "mebibytes",
    GiBy: "gibibytes",
    TiBy: "tebibytes",
    kBy: "kilobytes",
    KBy: "kilobytes",
    MBy: "megabytes",
    GBy: "gigabytes",
    TBy: "terabytes",
    m: "meters",
    V: "volts",
    A: "amperes",
    J: "joules",
    W: "watts",
    g: "grams",
    Cel: "celsius",
    Hz: "hertz",
    "%": "percent",
    "1": "",
  }),
);
const PER_WORDS: ReadonlyMap<string, string> = new Map(
  Object.entries({ s: "second", m: "minute", min: "minute", h: "hour", d: "day", w: "week", mo: "month", y: "year" }),
);

function wordsOf(text: string): string[] {
  return text.split(/[^a-zA-Z\d:]+/).filter(Boolean);
}

/** A unit in Prometheus's words: `By/s` is `bytes_per_second`, and `{request}` is nothing. */
export function unitName(unit: string, type: SeriesValue["type"]): string {
  if (unit === "1" && type === "gauge") return "ratio";
  const [main = "", per = ""] = unit.replace(/\{[^{}]*\}/g, "").split("/");
  return wordsOf(`${UNIT_WORDS.get(main) ?? main} ${per && `per ${PER_WORDS.get(per) ?? per}`}`).join("_");
}

/** A sum over nodes has a name of its own, or `sum()` over the metric would count everything twice. */
export function metricName(metric: string, unit: string, type: SeriesValue["type"], isSum: boolean): string {
  const words = wordsOf(metric);
  if (type === "counter" && words.length > 1 && words.at(-1) === "total") words.pop();
  if (isSum) words.splice(words[0] === "outturn" ? 1 : 0, 0, "cluster");
  const suffix = unitName(unit, type);
  if (suffix && !`_${words.join("_")}_`.includes(`_${suffix}_`)) words.push(suffix);
  if (type === "counter") words.push("total");
  return words.join("_").replace(/^(?=\d|$)/, "_");
}

/** By code unit, which for these names is by byte. A locale's order would be refused. */
export function byName(a: readonly [string, unknown], b: readonly [string, unknown]): number {
  return a[0] < b[0] ? -1 : Number(a[0] > b[0]);
}

const MOST_LABEL_NAMES = 4096;
const labelNames = new Map<string, string>();

function labelName(key: string): string {
  let name = labelNames.get(key);
  if (name === undefined) {
    name = key.replace(/[^a-zA-Z\d]+/g, "_").replace(/^(?=\d|_?$)/, "key_");
    if (labelNames.size >= MOST_LABEL_NAMES) labelNames.clear();
    labelNames.set(key, name);
  }
  return name;
}

/** Attributes as labels. One whose name is `taken` gets `exported_` before it, as in a scrape. */
export function labelsOf(attributes: Attributes, taken: (name: string) => boolean): Label[] {
  const labels: [name: string, value: string][] = [];
  const keys = Object.keys(attributes);
  if (keys.some((key, i) => i > 0 && (keys[i - 1] as string) > key)) keys.sort();
  for (const key of keys) {
    const value = attributes[key];
    if (value === "") continue;
    let name = labelName(key);
    while (taken(name)) name = `exported_${name}`;
    const same = labels.find((label) => label[0] === name);
    if (same) same[1] += `;${value}`;
    else labels.push([name, String(value)]);
  }
  return labels;
}
