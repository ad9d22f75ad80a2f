import { createWriteStream } from "node:fs";
import type { Writable } from "node:stream";
import { type Log, OutturnError, printable } from "@outturn/model";
import { pino } from "pino";
import type { ConfigSources } from "./config/load.ts";

const LEVELS = ["debug", "info", "warn", "error"];

/** Past this many unwritten bytes, lines are dropped: a stuck reader of stderr must not stall the traffic. */
const MAX_UNWRITTEN = 1 << 20;

export function logLevel({ given, env }: ConfigSources, fallback: string): string {
  const level = String(given.get("log-level") ?? (env.OUTTURN_LOG_LEVEL || fallback));
  if (LEVELS.includes(level)) return level;
  const where = given.has("log-level") ? "--log-level" : "OUTTURN_LOG_LEVEL";
  throw new OutturnError(
    "OUTTURN_CONFIG_INVALID",
    printable(`${where}: "${level}" is not one of ${LEVELS.join(", ")}.`),
  );
}

let stderr: Writable | undefined;

export function writeToStderr(line: string): void {
  // Node writes to a terminal on the event loop, where one that has stalled would stop the traffic.
  stderr ??= (
    process.stderr.isTTY ? (createWriteStream("", { fd: 2, autoClose: false }) as Writable) : process.stderr
  ).on("error", () => {});
  if (stderr.writableLength < MAX_UNWRITTEN) stderr.write(line);
}

/** Logs go to stderr: JSON lines, or plain ones on a terminal. */
export function createLog(level: string, plain: boolean = process.stderr.isTTY === true): Log {
  const write = (line: string): void => writeToStderr(plain ? plainLine(line) : line);
  const options = {
    level,
    base: null,
    timestamp: pino.stdTimeFunctions.isoTime,
    formatters: { level: (label: string) => ({ level: label }) },
  };
  return pino(options, { write });
}

function plainLine(json: string): string {
  const { time, level, msg, ...fields } = JSON.parse(json);
  const details = Object.entries(fields).map(
    ([key, value]) => ` ${key}=${typeof value === "string" ? value : JSON.stringify(value)}`,
  );
  return `${printable(`${time.slice(11, 19)} ${level.padEnd(5)} ${msg}${details.join("")}`)}\n`;
}
