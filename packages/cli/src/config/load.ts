import { accessSettings, gatewaySettings, unguardedListeners } from "@outturn/gateway/settings";
import { OutturnError, printable } from "@outturn/model";
import { z } from "zod";
import { expand } from "./expand.ts";
import { explain } from "./explain.ts";
import type { ConfigFile } from "./file.ts";
import { type FlagValues, flagsOf, overridesOf } from "./flags.ts";
import {
  type Environment,
  type Fault,
  isMap,
  nameOf,
  type Override,
  type Path,
  startsWith,
  valueAt,
  withValue,
} from "./layer.ts";
import { type Config, type ConfigSection, configSchema, type Role, SECTIONS, unwritten } from "./schema.ts";

export type ConfigFor<R extends Role> = Pick<Config, (typeof SECTIONS)[R][number]>;

export interface ConfigSources {
  readonly given: FlagValues;
  readonly env: Environment;
  /** The flags that take one value and were given several. */
  readonly repeated?: readonly string[];
}

/** Flags beat the environment, which beats the file. Throws one error that lists every fault. */
export async function loadConfig<R extends Role>(roles: readonly R[], sources: ConfigSources): Promise<ConfigFor<R>> {
  return (await readConfig(roles, sources)).config;
}

export interface ReadConfig<R extends Role> {
  readonly config: ConfigFor<R>;
  /** The roles' sections as they were written, with paths in place of the files' contents. */
  readonly written: unknown;
  readonly choseSinks: boolean;
  readonly overrides: readonly Override[];
  readonly file: ConfigFile | undefined;
}

export async function readConfig<R extends Role>(
  roles: readonly R[],
  { given, env }: ConfigSources,
): Promise<ReadConfig<R>> {
  const faults: Fault[] = [];
  const overrides = overridesOf(roles, given, env, faults);
  const file = await openFile({ given, env });
  const used = new Set<ConfigSection>(roles.flatMap((role) => [...SECTIONS[role]]));
  const where = (path: Path): string => originOf(path, overrides, file, roles);

  const unset: Path[] = [];
  let tree = expand(file?.tree ?? {}, env, (path, name) => {
    if (!used.has(path[0] as ConfigSection) || overrides.some((override) => startsWith(path, override.path))) return;
    unset.push(path);
    faults.push({
      where: where(path),
      message: `the variable ${name} is not set. Set it, or write \${${name}:-fallback}.`,
    });
  });
  if (file && used.has("sidecar")) tree = await yieldingToOtel(tree);
  for (const { path, value } of overrides) tree = withValue(tree, path, value);
  const choseSinks = Boolean(valueAt(tree, ["sinks"]));
  for (const section of used) tree = withValue(tree, [section], valueAt(tree, [section]) ?? unwritten(section));

  const shape = Object.entries(configSchema.shape);
  const schema = z.strictObject(
    Object.fromEntries(
      shape.map(([key, part]) => [key, used.has(key as ConfigSection) ? part : z.unknown().optional()]),
    ),
  );
  tree = withTextConverted(tree, schema);
  const result = schema.safeParse(tree);
  for (const { path, message } of result.error ? explain(result.error.issues, configSchema, tree) : []) {
    if (!unset.some((reported) => startsWith(path, reported))) faults.push({ where: where(path), message });
  }
  const gateway = gatewaySettings.safeParse(valueAt(tree, ["gateway"])).data;
  const access = accessSettings.safeParse(valueAt(tree, ["access"])).data;
  for (const { key, message } of used.has("gateway") && gateway && access ? unguardedListeners(gateway, access) : []) {
    faults.push({ where: where(["gateway", key]), message });
  }
  if (faults.length > 0) throw invalid(faults);
  const written = Object.fromEntries([...used].map((section) => [section, valueAt(tree, [section])]));
  return { config: result.data as ConfigFor<R>, written, choseSinks, overrides, file };
}

/** The roles that a file and flags describe: the gateway, unless they configure only the sidecar. */
export async function rolesIn(sources: ConfigSources): Promise<Role[]> {
  const tree = (await openFile(sources))?.tree;
  // A flag that both roles accept does not show which one is meant.
  const overrides = overridesOf(["sidecar", "gateway"], sources.given, sources.env, []);
  const telling = overrides.filter((one) => !overrides.some((other) => other !== one && other.origin === one.origin));
  const written = new Set([...(isMap(tree) ? Object.keys(tree) : []), ...telling.map(({ path }) => path[0])]);
  if (!written.has("sidecar")) return ["gateway"];
  return ["gateway", "sinks", "processors"].some((section) => written.has(section))
    ? ["sidecar", "gateway"]
    : ["sidecar"];
}

async function openFile({ given, env }: ConfigSources): Promise<ConfigFile | undefined> {
  const name = given.get("config") ?? (env.OUTTURN_CONFIG || undefined);
  if (name === undefined) return undefined;
  const { readConfigFile } = await import("./file.ts");
  const file = readConfigFile(String(name));
  if (Array.isArray(file)) throw invalid(file);
  return file;
}

/** Removes the file's settings that OTEL_* variables override. The sidecar reads those variables itself. */
async function yieldingToOtel(tree: unknown): Promise<unknown> {
  const { environmentNames } = await import("@outturn/instrumentation");
  const keys = Object.entries(environmentNames()).filter(([, value]) => value !== undefined);
  return keys.reduce((rest, [key]) => withValue(rest, ["sidecar", key], undefined), tree);
}

/** Flags and variables are always text. Where a setting wants a number or a switch, reads the text as one. */
function withTextConverted(tree: unknown, schema: z.ZodType): unknown {
  return (schema.safeParse(tree).error?.issues ?? []).reduce((converted, issue) => {
    const text = valueAt(tree, issue.path);
    if (issue.code !== "invalid_type" || typeof text !== "string") return converted;
    if (issue.expected === "boolean" && /^(true|false)$/i.test(text))
      return withValue(converted, issue.path, /^t/i.test(text));
    if (issue.expected === "number" && /^-?\d+(\.\d+)?$/.test(text))
      return withValue(converted, issue.path, Number(text));
    return converted;
  }, tree);
}

function originOf(
  path: Path,
  overrides: readonly Override[],
  file: ConfigFile | undefined,
  roles: readonly Role[],
): string {
  const override = overrides.findLast((candidate) => startsWith(path, candidate.path));
  if (override) return override.origin;
  const key = nameOf(path);
  if (file) return `${file.locate(path)} ${key}`.trim();
  const flag = flagsOf(roles).find(({ settings }) =>
    Object.values(settings).some((setting) => startsWith(path, setting)),
  );
  return flag ? `--${flag.name}` : key;
}

function invalid(faults: readonly Fault[]): OutturnError {
  const lines = new Set(faults.map(({ where, message }) => printable(`${where}: ${message}`)));
  const inFileOrder = [...lines].sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
  return new OutturnError("OUTTURN_CONFIG_INVALID", inFileOrder.join("\n"));
}
