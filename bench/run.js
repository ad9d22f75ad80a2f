// `npm run bench [-- [--smoke] [--runs N] [--write] NAME...]` runs each benchmark three times, each time in a new
// process, and prints its table. `--write` also puts the table into docs/performance.md.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { cpus, totalmem } from "node:os";
import { basename, join } from "node:path";
import { text } from "node:stream/consumers";
import { parseArgs } from "node:util";
import { root, setUp } from "../scripts/tools.js";
import { tableOf, withTable } from "./table.js";

/** Too long for a plain run. They run when named. */
const LONG = ["soak", "health-history", "fleet", "idle", "detection"];
/** These mostly wait, so their runs go side by side. */
const WAITING = ["soak", "idle", "detection"];
const PAGE = join(root, "docs/performance.md");

function refuse(message) {
  console.error(message);
  process.exit(2);
}

const { values: flags, positionals } = parseArgs({
  options: { smoke: { type: "boolean" }, write: { type: "boolean" }, runs: { type: "string" } },
  allowPositionals: true,
});
const runs = Number(flags.runs ?? (flags.smoke ? 1 : 3));
if (!Number.isInteger(runs) || runs < 1) refuse("--runs takes a whole number, 1 or more.");
if (flags.write && (flags.smoke || flags.runs))
  refuse("--write takes three full runs, so leave out --smoke and --runs.");

const files = new Map(
  readdirSync(join(root, "bench"), { recursive: true })
    .filter((file) => /^(node|gateway)[/\\][\w-]+\.js$/.test(file))
    .map((file) => [basename(file, ".js"), join(root, "bench", file)]),
);
const names = positionals.length > 0 ? positionals : [...files.keys()].filter((name) => !LONG.includes(name));
const unknown = names.filter((name) => !files.has(name));
if (unknown.length > 0)
  refuse(`No benchmark is called ${unknown.join(", ")}. There are: ${[...files.keys()].join(", ")}.`);

/** The rows of one run, or undefined if it failed. */
async function runOnce(name) {
  const args = ["--expose-gc", files.get(name), ...(flags.smoke ? ["--smoke"] : [])];
  const child = spawn(process.execPath, args, { stdio: ["ignore", "pipe", "inherit"] });
  const [output, [code]] = await Promise.all([text(child.stdout), once(child, "close")]);
  return code === 0 ? output.trim().split("\n").map(JSON.parse) : undefined;
}

async function runAll(name) {
  if (WAITING.includes(name)) return Promise.all(Array.from({ length: runs }, () => runOnce(name)));
  const results = [];
  while (results.length < runs && !results.includes(undefined)) results.push(await runOnce(name));
  return results;
}

setUp();
console.log(
  `Node ${process.version}, ${cpus().length} cores of ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GB.\n`,
);
for (const name of names) {
  const results = await runAll(name);
  if (results.includes(undefined)) {
    console.log(`${name} did not finish.\n`);
    process.exitCode = 1;
    continue;
  }
  const table = tableOf(name, results.flat());
  console.log(table);
  if (flags.write) writeFileSync(PAGE, withTable(readFileSync(PAGE, "utf8"), name, table));
}
