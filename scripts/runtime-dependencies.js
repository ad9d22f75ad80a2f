import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { root } from "./tools.js";

/** What the packages need from the registry. The root package, which holds them all, must list the same. */
export function runtimeDependencies() {
  const entries = readdirSync(join(root, "packages")).flatMap((name) => {
    const { dependencies = {} } = JSON.parse(readFileSync(join(root, "packages", name, "package.json"), "utf8"));
    return Object.entries(dependencies).filter(([dependency]) => !dependency.startsWith("@outturn/"));
  });
  return Object.fromEntries(entries.sort(([a], [b]) => a.localeCompare(b, "en")));
}
