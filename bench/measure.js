// What the benchmarks share. They read /proc, so they run on Linux.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { createInterface } from "node:readline";
import { root } from "../scripts/tools.js";

// Each folder and each process of a benchmark has a handler that cleans it up.
process.setMaxListeners(0);
// Without a handler, SIGTERM would end the process without running them.
process.on("SIGTERM", () => process.exit(143));

/** With `--smoke`, a benchmark runs at a tiny size. That shows that it still works, and its figures mean nothing. */
export const SMOKE = process.argv.includes("--smoke");

/** Chooses between the value for a real run and the one for a smoke run. */
export function sized(full, smoke) {
  return SMOKE ? smoke : full;
}

export function count(number) {
  return number.toLocaleString("en-US");
}

/** Prints one row of the table. Leave `met` out where there is no target, or where the peer is missing. */
export function report({ work, ours, peer = "", target = "", met }) {
  const result = met === undefined || SMOKE ? "" : met ? "met" : "**missed**";
  console.log(`| ${[basename(process.argv[1], ".js"), work, ours, peer, target, result].join(" | ")} |`);
}

/** Runs each side once a round, starting with another each time. Returns each side's results. */
export async function interleaved(rounds, sides) {
  const names = Object.keys(sides);
  const results = Object.fromEntries(names.map((name) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    for (const turn of names.keys()) {
      const name = names[(round + turn) % names.length];
      results[name].push(await sides[name](round));
    }
  }
  return results;
}

export function median(values) {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

export function figure(value) {
  return Number(value.toPrecision(3)).toLocaleString("en-US", { maximumFractionDigits: 3 });
}

/** `12 ms (11–15)`: the median, then the least and the most. */
export function spread(values, unit) {
  return `${figure(median(values))} ${unit} (${figure(Math.min(...values))}–${figure(Math.max(...values))})`;
}

/** The CPU seconds that a process has used, in all its threads, in steps of 10 ms. */
export function cpuOf(pid) {
  const fields = readFileSync(`/proc/${pid}/stat`, "utf8")
    .replace(/^.*\) /s, "")
    .split(" ");
  return (Number(fields[11]) + Number(fields[12])) / 100;
}

/** A process's resident megabytes: `VmRSS` now, `VmHWM` at its peak, or `RssAnon` without mapped files. */
export function residentOf(pid, field = "VmRSS") {
  return Number(new RegExp(`^${field}:\\s+(\\d+)`, "m").exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1]) / 1024;
}

/** A folder that goes when the benchmark ends. */
export function scratch() {
  const folder = mkdtempSync(join(tmpdir(), "outturn-bench-"));
  process.on("exit", () => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  return folder;
}

/** Starts the built command and waits until it is ready. It is killed when the benchmark ends. */
export async function startCommand(args, { nodeArgs = [], stdio = [] } = {}) {
  const child = spawn(process.execPath, [...nodeArgs, join(root, "dist/cli/main.js"), ...args], {
    stdio: ["ignore", "ignore", "pipe", ...stdio],
  });
  const kill = () => child.kill("SIGKILL");
  process.on("exit", kill);
  const closed = once(child, "close").then(() => process.off("exit", kill));
  let log = "";
  for await (const line of createInterface({ input: child.stderr })) {
    log += `${line}\n`;
    if (!line.includes('"msg":"ready"')) continue;
    child.stderr.resume();
    const stop = (signal = "SIGTERM") => {
      child.kill(signal);
      return closed;
    };
    return { child, pid: child.pid, urls: JSON.parse(line).urls, stop };
  }
  throw new Error(`outturn ${args[0]} did not start:\n${log}`);
}
