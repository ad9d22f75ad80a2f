// `validate --print`: every setting in effect, with where it came from.
import { environmentNames } from "@outturn/instrumentation";
import { printable } from "@outturn/model";
import { withoutSecrets } from "@outturn/runtime/settings";
import { childOf, formOf, type JsonSchema, jsonSchemaOf } from "../config/json-schema.ts";
import { type Environment, isMap, nameOf, type Path, startsWith, valueAt } from "../config/layer.ts";
import type { ReadConfig } from "../config/load.ts";
import { configSchema, isUsersOwnMap, type Role } from "../config/schema.ts";

const HIDDEN = "***";
/** By the ending, so that a new setting of the kind is hidden too. */
const SECRET_KEY = /(password|passphrase|secret|token|authorization|apikey)$/i;
const SECRET_VARIABLE = /(password|pass|secret|token|key)$/i;
/** A segment of a path that is this long is more likely a key than a word. */
const KEY_IN_PATH = /(?<=[^/]\/)[^/?#]{20,}/g;
const OTEL_VARIABLES: Readonly<Record<string, string>> = {
  cluster: "OTEL_SERVICE_NAME or OTEL_RESOURCE_ATTRIBUTES",
  node: "OTEL_RESOURCE_ATTRIBUTES",
  interval: "OTEL_METRIC_EXPORT_INTERVAL",
  gateway: "OTEL_EXPORTER_OTLP_ENDPOINT or OTEL_EXPORTER_OTLP_METRICS_ENDPOINT",
};

type Setting = { readonly path: Path; readonly value: unknown };

function* settingsIn(written: unknown, schema: JsonSchema, path: Path): Generator<Setting> {
  const value = written ?? schema.default;
  if (value === undefined) return;
  const form = formOf(schema, value);
  let keys: PropertyKey[] = [];
  if (Array.isArray(value)) keys = value.some(isMap) ? [...value.keys()] : [];
  else if (isMap(value)) keys = Object.keys({ ...form.properties, ...value });
  if (keys.length === 0) yield { path, value };
  for (const key of keys) {
    if (isUsersOwnMap(path)) yield { path: [...path, key], value: HIDDEN };
    else yield* settingsIn(valueAt(value, [key]), childOf(form, key), [...path, key]);
  }
}

function shownText(text: string, hidesPath: boolean, secrets: readonly string[]): string {
  if (!/^[a-z]+:\/\//i.test(text)) return text;
  const url = hidesPath && URL.canParse(text) ? `${new URL(text).origin}/${HIDDEN}` : withoutSecrets(text);
  return secrets.reduce((rest, secret) => rest.replaceAll(secret, HIDDEN), url).replace(KEY_IN_PATH, HIDDEN);
}

export function describeSettings({ written, overrides, file }: ReadConfig<Role>, env: Environment): string[] {
  const fromOtel: Record<string, unknown> = { ...environmentNames() };
  const root = jsonSchemaOf(configSchema);
  const settings = Object.entries(Object(written)).flatMap(([section, value]) => [
    ...settingsIn(value, childOf(root, section), [section]),
  ]);
  const otelKeys = Object.keys(OTEL_VARIABLES).filter(
    (key) => valueAt(written, ["sidecar"]) && fromOtel[key] && valueAt(written, ["sidecar", key]) === undefined,
  );

  function describe({ path, value }: Setting, known?: string): [string, string] {
    const inFile = valueAt(file?.tree, path);
    const variables = Array.from(JSON.stringify(inFile)?.matchAll(/(?<!\$)\$\{(\w+)/g) ?? [], ([, name = ""]) => name);
    const used = variables.filter((name) => env[name]);
    let origin = known ?? "default";
    if (!known && valueAt(written, path) !== undefined) {
      const place = inFile === undefined || inFile === null ? origin : [file?.locate(path), ...used].join(", ");
      origin = overrides.findLast((override) => startsWith(path, override.path))?.origin ?? place;
    }
    const secrets = used.flatMap((name) => (SECRET_VARIABLE.test(name) ? (env[name] ?? []) : []));
    const isWebhook = valueAt(written, [...path.slice(0, -1), "type"]) === "webhook";
    const show = (one: unknown): string =>
      typeof one === "string" ? shownText(one, isWebhook, secrets) : JSON.stringify(one);
    let shown = Array.isArray(value) ? `[${value.map(show).join(", ")}]` : show(value);
    if (SECRET_KEY.test(String(path.at(-1))) && !isMap(value)) shown = HIDDEN;
    return [`${nameOf(path)}: ${shown}`, origin];
  }

  const rows = [
    ...otelKeys.map((key) => {
      const value = key === "interval" ? `${fromOtel[key]}ms` : fromOtel[key];
      return describe({ path: ["sidecar", key], value }, OTEL_VARIABLES[key]);
    }),
    ...settings
      .filter(({ path }) => !otelKeys.some((key) => startsWith(path, ["sidecar", key])))
      .map((one) => describe(one)),
  ];
  return rows.map(([setting, origin]) => printable(`${setting.padEnd(56)}  # ${origin}`));
}
