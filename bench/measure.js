// What the benchmarks share. They read /proc, so they run on Linux.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { root } from "../scripts/tools.js";
import { freePort } from "../test/servers/free-port.js";
import { accepts } from "../test/servers/server.js";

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

/**
 * Prints one row of this run as a line of JSON, which run.js puts together with the other runs.
 * @param {string} work
 * @param {string} unit
 * @param {number | Record<string, number>} figures Outturn's figure, or one for each column. The column `Outturn` is
 *   compared with the others.
 */
export function report(work, unit, figures) {
  console.log(JSON.stringify({ work, unit, figures: typeof figures === "number" ? { Outturn: figures } : figures }));
}

/** Runs each side once a round, starting with another each time. Returns each side's median. */
export async function interleaved(rounds, sides) {
  const names = Object.keys(sides);
  const results = Object.fromEntries(names.map((name) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    for (const turn of names.keys()) {
      const name = names[(round + turn) % names.length];
      results[name].push(await sides[name](round));
    }
  }
  return mapValues(results, median);
}

export function mapValues(object, change) {
  return Object.fromEntries(Object.entries(object).map(([key, value]) => [key, change(value)]));
}

export function median(values) {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

export function figure(value) {
  return Number(value.toPrecision(3)).toLocaleString("en-US", { maximumFractionDigits: 3 });
}

export const CPU_STEP = 0.01;

/** The CPU seconds that a process has used, in all its threads, in steps of `CPU_STEP`. */
export function cpuOf(pid) {
  const fields = readFileSync(`/proc/${pid}/stat`, "utf8")
    .replace(/^.*\) /s, "")
    .split(" ");
  return (Number(fields[11]) + Number(fields[12])) * CPU_STEP;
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

/** The path of a new file, which goes when the benchmark ends. */
export function scratchFile(name, content) {
  const file = join(scratch(), name);
  writeFileSync(file, content);
  return file;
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

/** Starts a program that listens on the port it is given. It is killed when the benchmark ends. */
export async function startServer(commandFor) {
  const port = await freePort();
  const [command, ...args] = commandFor(port);
  const child = spawn(command, args, { stdio: ["ignore", "ignore", "inherit"] });
  const close = () => child.kill("SIGKILL");
  process.on("exit", close);
  child.unref();
  for (let tries = 0; !(await accepts(port)); tries++) {
    if (tries === 1200 || child.exitCode !== null) throw new Error(`${command} did not start.`);
    await sleep(50);
  }
  return { port, pid: child.pid, close };
}
