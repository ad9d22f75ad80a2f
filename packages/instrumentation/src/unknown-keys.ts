import { near } from "@outturn/model";

/**
 * A fault for each key of `given` that `known` lacks. It suggests a key only if one is near, and otherwise lists them
 * all. `prefix` says whose keys they are, as in `health.`.
 */
export function unknownKeys(given: unknown, known: object, prefix = ""): string[] {
  if (typeof given !== "object" || given === null) return [];
  const keys = Object.keys(known);
  return Object.keys(given)
    .filter((key) => !keys.includes(key))
    .map((key) => {
      const meant = near(key, keys);
      const advice = meant === undefined ? `The keys here are ${keys.join(", ")}.` : `Did you mean "${meant}"?`;
      return `${prefix}${key}: unknown setting. ${advice}`;
    });
}
