/** A version 4 UUID drawn from `random`, so that a seeded run repeats its ids. It is unique, and not secret. */
export function randomId(random: () => number): string {
  return "xxxxxxxx-xxxx-4xxx-8xxx-xxxxxxxxxxxx".replaceAll("x", () => Math.floor(random() * 16).toString(16));
}
