// Writes the files that are made from code. With --check it writes nothing, and fails if one is out of date.
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { causesReference, runbookSections } from "./causes-reference.js";
import { matcherCode } from "./matcher-code.js";
import { metricsTable } from "./metrics-reference.js";
import { monitoringFiles } from "./monitoring.js";
import { runtimeDependencies } from "./runtime-dependencies.js";
import { editorSchema, referenceTables } from "./settings-reference.js";
import { root } from "./tools.js";

const MARKER = "<!-- `npm run generate` writes the rest of this page. -->";

const FILES = {
  "package.json": (text) =>
    `${JSON.stringify({ ...JSON.parse(text), dependencies: runtimeDependencies() }, null, 2)}\n`,
  "packages/opensearch/src/json/matcher-code.ts": matcherCode,
  "docs/outturn.schema.json": editorSchema,
  "docs/causes.md": (page) => `${page.split(MARKER)[0]}${MARKER}\n\n${causesReference()}\n`,
  "docs/guides/runbook.md": (page) => `${page.split(MARKER)[0]}${MARKER}\n\n${runbookSections()}\n`,
  "docs/metrics.md": (page) => `${page.split(MARKER)[0]}${MARKER}\n\n${metricsTable()}\n`,
  "docs/configuration.md": (page) => `${page.split(MARKER)[0]}${MARKER}\n\n${referenceTables()}\n`,
  ...Object.fromEntries(Object.entries(await monitoringFiles()).map(([name, text]) => [name, () => text])),
};

for (const [name, make] of Object.entries(FILES)) {
  const path = join(root, name);
  const old = existsSync(path) ? readFileSync(path, "utf8") : "";
  const text = await make(old);
  if (text === old) continue;
  if (process.argv.includes("--check")) {
    console.error(`${name} is out of date. Run \`npm run generate\`.`);
    process.exitCode = 1;
  } else {
    writeFileSync(path, text);
  }
}
