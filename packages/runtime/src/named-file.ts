import { readFileSync } from "node:fs";
import { isAbsolute } from "node:path";
import { messageOf } from "@outturn/model";

function remedyFor(code: unknown, path: string): string {
  if (code === "EISDIR") return "Give a file, not a folder.";
  if (code === "EACCES") return "Let this user read the file.";
  return isAbsolute(path) ? "Correct the path." : `Correct the path, which starts from ${process.cwd()}.`;
}

/** Reads a file that a flag or a setting names. If it cannot, the error says what to do. */
export function readNamedFile(path: string): Buffer {
  try {
    return readFileSync(path);
  } catch (cause) {
    throw new Error(`${messageOf(cause)}. ${remedyFor(Object(cause).code, path)}`, { cause });
  }
}
