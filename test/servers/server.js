import { spawn } from "node:child_process";
import { closeSync, openSync, readFileSync } from "node:fs";
import { mkdtemp, rm } from "node:fs/promises";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { lastLines } from "./tools.js";

const READY_WITHIN_MS = 300_000;
const STOP_WITHIN_MS = 60_000;

// Its input ends when this process does, even by SIGKILL, which no exit handler would see.
// Each line is the pid of the server that now runs, or empty when none does.
const WATCHDOG = `
while read -r line; do pid=$line; done
if [ -n "$pid" ]; then kill -KILL "$pid"; sleep 1; fi
rm -rf "$1"
`;

/**
 * @typedef {object} Launch
 * @property {string} command
 * @property {string[]} args
 * @property {(log: string) => boolean | Promise<boolean>} isReady Given this run's output so far.
 */

/** A server's process and its temporary folder. Neither outlives the process that made them. */
export class Server {
  #name;
  /** @type {Launch} */
  #launch;
  #watchdog;
  #child;
  #exited = Promise.resolve();

  /**
   * @param {string} name
   * @param {(dir: string) => Promise<Launch>} prepare Writes the configuration into the folder.
   * @returns {Promise<Server>} Once the server is ready.
   */
  static async launch(name, prepare) {
    const server = new Server(name, await mkdtemp(join(tmpdir(), `outturn-${name}-`)));
    try {
      server.#launch = await prepare(server.dir);
      await server.start();
      return server;
    } catch (error) {
      await server.close();
      throw error;
    }
  }

  constructor(name, dir) {
    this.#name = name;
    /** The folder with the server's configuration, data and log. */
    this.dir = dir;
    this.#watchdog = spawn("/bin/sh", ["-c", WATCHDOG, "outturn-watchdog", dir], {
      detached: true,
      stdio: ["pipe", "ignore", "ignore"],
    });
    this.#watchdog.unref();
    this.#watchdog.stdin.unref();
  }

  /** @returns {number | undefined} Undefined while the server is stopped. */
  get pid() {
    return this.#child?.pid;
  }

  /** What the server has printed since it was last started. */
  log() {
    return readFileSync(this.#logFile, "utf8");
  }

  /** Starts a stopped server, on the same ports and data, and waits until it is ready. */
  async start() {
    if (!this.#child) this.#spawn();
    const deadline = Date.now() + READY_WITHIN_MS;
    while (!(await this.#launch.isReady(this.log()))) {
      if (!this.#child) throw this.#failure("exited before it was ready");
      if (Date.now() > deadline) throw this.#failure(`was not ready in ${READY_WITHIN_MS / 1000}s`);
      await sleep(100);
    }
  }

  /**
   * Stops the server and keeps its data.
   * @param {NodeJS.Signals} [signal] SIGKILL makes it a crash.
   */
  async stop(signal = "SIGTERM") {
    const child = this.#child;
    if (!child) return;
    child.kill(signal);
    // A frozen process would not act on the signal.
    child.kill("SIGCONT");
    const overdue = setTimeout(() => child.kill("SIGKILL"), STOP_WITHIN_MS);
    await this.#exited;
    clearTimeout(overdue);
  }

  /** Suspends the process, as a long pause would. The kernel still accepts its connections, but nothing answers. */
  async freeze() {
    this.#child.kill("SIGSTOP");
    while (!isSuspended(this.pid)) await sleep(5);
  }

  /** Lets a frozen process run again. */
  thaw() {
    this.#child.kill("SIGCONT");
  }

  /** Stops the server and deletes its data. */
  async close() {
    await this.stop("SIGKILL");
    await rm(this.dir, { recursive: true, force: true });
    this.#watchdog.stdin.end();
  }

  get #logFile() {
    return join(this.dir, "server.log");
  }

  #spawn() {
    const { command, args } = this.#launch;
    const log = openSync(this.#logFile, "w");
    // Detached, so that Ctrl-C reaches only the parent, which then stops its servers in order.
    const child = spawn(command, args, { cwd: this.dir, detached: true, stdio: ["ignore", log, log] });
    closeSync(log);
    this.#track(child);
    this.#exited = new Promise((resolve) => {
      child.once("error", resolve).once("exit", resolve);
    }).then(() => this.#track(undefined));
  }

  #track(child) {
    this.#child = child;
    this.#watchdog.stdin.write(`${child?.pid ?? ""}\n`);
  }

  #failure(what) {
    const { command } = this.#launch;
    return new Error(`${this.#name} (${command}) ${what}. Its log ends:\n${lastLines(this.log())}`);
  }
}

// The state follows the program's name, which is in brackets.
const isSuspended = (pid) => readFileSync(`/proc/${pid}/stat`, "utf8").includes(") T ");

/**
 * Waits for servers that are starting side by side. If one fails, the others are closed.
 * @template {{ close: () => Promise<unknown> }} T
 * @param {Promise<T>[]} starting
 * @returns {Promise<{ servers: T[], close: () => Promise<void> }>}
 */
export async function allOrNone(starting) {
  const starts = await Promise.allSettled(starting);
  const servers = starts.filter((start) => start.status === "fulfilled").map((start) => start.value);
  const close = async () => {
    await Promise.all(servers.map((server) => server.close()));
  };
  const failures = starts.filter((start) => start.status === "rejected");
  if (failures.length > 0) {
    await close();
    throw new Error([...new Set(failures.map(({ reason }) => reason.message))].join("\n"));
  }
  return { servers, close };
}

/**
 * Whether a port of 127.0.0.1 takes a connection.
 * @param {number} port
 * @returns {Promise<boolean>}
 */
export function accepts(port) {
  return new Promise((resolve) => {
    const socket = connect(port, "127.0.0.1", () => socket.end(() => resolve(true)));
    socket.on("error", () => resolve(false)).resume();
  });
}

/**
 * Whether a GET of `url` is answered with a success.
 * @param {string} url
 */
export async function answers(url) {
  try {
    const response = await fetch(url, { signal: AbortSignal.timeout(5000) });
    await response.arrayBuffer();
    return response.ok;
  } catch {
    return false;
  }
}
