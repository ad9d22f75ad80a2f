// `npm run bench [-- [--smoke] NAME...]` runs each benchmark in a process of its own, in turn, and prints one table.
import { spawnSync } from "node:child_process";
import { readdirSync } from "node:fs";
import { cpus, totalmem } from "node:os";
import { basename, join } from "node:path";
import { root, setUp } from "../scripts/tools.js";
import { SMOKE } from "./measure.js";

/** Too long for a plain run. They run when named. */
const LONG = ["soak", "health-history", "fleet", "idle", "detection"];

const all = readdirSync(join(root, "bench"), { recursive: true }).filter((file) =>
  /^(node|gateway)[/\\][\w-]+\.js$/.test(file),
);
const nameOf = (file) => basename(file, ".js");
const flags = SMOKE ? ["--smoke"] : [];
const names = process.argv.slice(2).filter((argument) => argument !== "--smoke");
const unknown = names.filter((name) => !all.map(nameOf).includes(name));
if (unknown.length > 0) {
  console.error(`No benchmark is called ${unknown.join(", ")}. There are: ${all.map(nameOf).join(", ")}.`);
  process.exit(2);
}

setUp();
console.log(
  `Node ${process.version}, ${cpus().length} cores of ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GB.\n`,
);
console.log("| benchmark | work | Outturn | peer | target | result |\n|---|---|---|---|---|---|");
for (const file of all.filter((one) =>
  names.length > 0 ? names.includes(nameOf(one)) : !LONG.includes(nameOf(one)),
)) {
  const { status } = spawnSync(process.execPath, ["--expose-gc", join(root, "bench", file), ...flags], {
    stdio: "inherit",
  });
  if (status === 0) continue;
  console.log(`| ${nameOf(file)} | | | | | did not finish |`);
  process.exitCode = 1;
}
