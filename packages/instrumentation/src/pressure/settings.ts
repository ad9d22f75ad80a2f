import { OutturnError, PRESSURE_MODES, type PressureMode, parseDuration, parseSize } from "@outturn/model";
import { unknownKeys } from "../unknown-keys.ts";

/** Sizes are bytes and durations milliseconds. */
export interface PressureSettings {
  /** `shadow` records what `enforce` would refuse. */
  readonly mode: PressureMode;
  /** The most bytes in flight on this node. Replicas get one and a half times as much. */
  readonly limit: number;
  /** The share of the limit from which a sick shard is refused. */
  readonly softLimit: number;
  /** The share of the limit that every shard starts with. */
  readonly minShardLimit: number;
  /** A shard's limit shrinks when its bytes fall to this share of it. */
  readonly lowerFactor: number;
  /** A new limit is set so that the shard's bytes are this share of it. */
  readonly optimalFactor: number;
  /** A shard's limit must grow when its bytes pass this share of it. */
  readonly upperFactor: number;
  /** How many successes make up a shard's recent throughput. */
  readonly throughputWindow: number;
  /** A shard is sick when its lifetime throughput is more than this many times its recent one. */
  readonly degradationFactor: number;
  /** A shard is sick after this long without a success, if more than `maxOutstanding` operations began since. */
  readonly successTimeout: number;
  readonly maxOutstanding: number;
  /** How many idle shards keep their history. */
  readonly idleShards: number;
}

type WithUnit = "limit" | "successTimeout";

/** Any of the settings. The two with a unit may be texts, such as `256mb` and `30s`. */
export type PressureOptions = {
  readonly [Key in keyof PressureSettings]?:
    | PressureSettings[Key]
    | (Key extends WithUnit ? string : never)
    | undefined;
};

export const DEFAULT_SETTINGS: PressureSettings = {
  mode: "enforce",
  limit: 256 * 2 ** 20,
  softLimit: 0.7,
  minShardLimit: 0.001,
  lowerFactor: 0.75,
  optimalFactor: 0.85,
  upperFactor: 0.95,
  throughputWindow: 2000,
  degradationFactor: 5,
  successTimeout: 300_000,
  maxOutstanding: 100,
  idleShards: 200,
};

interface Rule {
  readonly advice: string;
  readonly parse?: (text: string) => number | undefined;
  holds(value: unknown): boolean;
}

function between(least: number, most: number, advice: string): Rule {
  return { advice, holds: (value) => typeof value === "number" && value >= least && value <= most };
}

function whole(least: number, most: number): Rule {
  const { advice, holds } = between(least, most, `a whole number from ${least} to ${most}`);
  return { advice, holds: (value) => Number.isInteger(value) && holds(value) };
}

const SHARE = between(Number.MIN_VALUE, 1, "a fraction above 0 and at most 1");
const RULES: Readonly<Record<keyof PressureSettings, Rule>> = {
  mode: { advice: "off, shadow or enforce", holds: (value) => PRESSURE_MODES.some((mode) => mode === value) },
  limit: { ...between(1, 2 ** 40, 'a number of bytes, or a size such as "256mb"'), parse: parseSize },
  softLimit: between(0, 1, "a fraction from 0 to 1"),
  minShardLimit: SHARE,
  lowerFactor: SHARE,
  optimalFactor: SHARE,
  upperFactor: SHARE,
  throughputWindow: whole(1, 100_000),
  degradationFactor: between(1, Number.POSITIVE_INFINITY, "a number of at least 1"),
  successTimeout: { ...between(0, 2 ** 50, 'milliseconds, or a duration such as "30s"'), parse: parseDuration },
  maxOutstanding: whole(0, 1_000_000_000),
  idleShards: whole(0, 1000),
};

/** The settings after a change. Throws with every fault, so that a change applies whole or not at all. */
export function changed(settings: PressureSettings, options: PressureOptions): PressureSettings {
  const next = { ...settings };
  const faults: string[] = [];
  for (const [key, given] of Object.entries(options)) {
    if (!Object.hasOwn(RULES, key)) {
      faults.push(...unknownKeys({ [key]: given }, RULES));
    } else if (given !== undefined) {
      const rule = RULES[key as keyof PressureSettings];
      const value = typeof given === "string" && rule.parse ? rule.parse(given) : given;
      if (rule.holds(value)) Object.assign(next, { [key]: value });
      else faults.push(`${key}: "${given}" is not ${rule.advice}.`);
    }
  }
  const { lowerFactor, optimalFactor, upperFactor } = next;
  if (lowerFactor > optimalFactor || optimalFactor > upperFactor) {
    faults.push(
      `lowerFactor (${lowerFactor}), optimalFactor (${optimalFactor}) and upperFactor (${upperFactor}) must not fall.`,
    );
  }
  if (faults.length > 0) throw new OutturnError("OUTTURN_CONFIG_INVALID", faults.join("\n"));
  return Object.freeze(next);
}
