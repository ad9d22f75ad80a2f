import { execFile } from "node:child_process";
import { createRequire } from "node:module";
import { OutturnError } from "@outturn/model";

export function damaged(what: string, cause?: unknown): OutturnError {
  return new OutturnError(
    "OUTTURN_STORE_DAMAGED",
    `The store cannot be read: ${what}. It was left as it is. Move the data folder aside, and then restore a backup or start again from zero.`,
    { cause },
  );
}

// The probe reads every key. It also checks every value, unless the file is large and shows no sign of truncation.
const PROBE = `
const [lmdb, path] = process.argv.slice(1);
try {
  const database = require(lmdb).open({ path, readOnly: true, encoding: "binary", keyEncoding: "binary" });
  const { entryCount, lastPageNumber, pageSize } = database.getStats();
  const { size } = require("node:fs").statSync(path);
  const thorough = size < 2 ** 28 || size <= lastPageNumber * pageSize;
  const { crc32 } = require("node:zlib");
  let found = 0;
  for (const key of database.getKeys()) {
    found++;
    const value = thorough && database.getBinary(key);
    if (value && crc32(value.subarray(4)) !== value.readUInt32LE(0)) throw new Error("a checksum does not match");
  }
  if (found !== entryCount) throw new Error("it has " + found + " of its " + entryCount + " entries");
} catch (error) {
  console.log(error.message);
  process.exitCode = 1;
}`;

/** Reads the file in a child process first, because LMDB trusts the mapped file and crashes on a damaged one. */
export function checkForDamage(path: string): Promise<void> {
  const lmdb = createRequire(import.meta.url).resolve("lmdb");
  const env = { ...process.env, NODE_OPTIONS: "" };
  return new Promise((resolve, reject) => {
    execFile(process.execPath, ["-e", PROBE, lmdb, path], { env }, (error, stdout) => {
      if (!error) resolve();
      else if (["SIGSEGV", "SIGBUS", "SIGABRT", "SIGFPE", "SIGILL", "SIGTRAP"].includes(error.signal ?? ""))
        reject(damaged(`${path} is cut short or overwritten`));
      else if (stdout) reject(damaged(`${path} is damaged (${stdout.trim()})`));
      else reject(new Error(`The check of ${path} did not finish (${error.signal ?? error.code}). Start again.`));
    });
  });
}
