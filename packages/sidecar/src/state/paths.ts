// A file is `TIME-ID.open` while a process writes it, and `TIME-ID.saved` once it may be sent. There is no lock, so that
// a successor can share the folder with a predecessor that is still draining.
import { randomBytes } from "node:crypto";
import { basename, dirname, join } from "node:path";

export const STATE_FILE = /^\d{13}-[\da-f]{16}\.(open|saved|partial)$/;

/** A writer touches its open file this often. */
export const TOUCH_EVERY_MS = 500;
/** An open file that has not been touched for this long has lost its writer. */
export const ABANDONED_AFTER_MS = 2000;

function nameOf(time: string, kind: "open" | "saved"): string {
  return `${time}-${randomBytes(8).toString("hex")}.${kind}`;
}

export function newOpenPath(folder: string, now: number): string {
  return join(folder, nameOf(String(now).padStart(13, "0"), "open"));
}

/** The id is new each time, so that one saved file never replaces another that is being sent. */
export function savedPathOf(openPath: string): string {
  return join(dirname(openPath), nameOf(basename(openPath).slice(0, 13), "saved"));
}

/** Where a file is written before it replaces the open one. */
export function partialPathOf(openPath: string): string {
  return openPath.replace(/open$/, "partial");
}
