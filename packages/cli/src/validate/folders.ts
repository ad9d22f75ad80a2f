// Whether a folder could be used, found out without making or writing anything.
import { accessSync, constants, lstatSync, statfsSync, statSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { messageOf, OutturnError } from "@outturn/model";
import type { Judgement } from "@outturn/runtime";

const MB = 1024 * 1024;
const LITTLE_ROOM_BYTES = 64 * MB;
/** The types of /proc and /sys, where root seems to have the right to write. */
const KERNEL_FILE_SYSTEMS = [0x9fa0, 0x62656572];

function nearestExisting(path: string): string {
  return path === dirname(path) || lstatSync(path, { throwIfNoEntry: false }) ? path : nearestExisting(dirname(path));
}

/** Node's recursive `mkdir` never returns under /proc, and no signal handler runs meanwhile. */
export function refuseKernelFolder(folder: string, flag: string): void {
  let type: number;
  try {
    type = statfsSync(nearestExisting(resolve(folder))).type;
  } catch {
    // Whatever opens the folder reports every other fault.
    return;
  }
  if (KERNEL_FILE_SYSTEMS.includes(type))
    throw new OutturnError("OUTTURN_CONFIG_INVALID", `${folder} is not on a disk. Give ${flag} a folder that is.`);
}

export function checkFolder(folder: string, flag: string): Judgement {
  const path = resolve(folder);
  try {
    const existing = nearestExisting(path);
    if (!statSync(existing).isDirectory()) throw new Error(`${existing} is a file`);
    accessSync(existing, constants.W_OK | constants.X_OK | (existing === path ? constants.R_OK : 0));
    const { type, blocks, bavail, bsize } = statfsSync(existing);
    if (KERNEL_FILE_SYSTEMS.includes(type)) throw new Error(`${existing} is not on a disk`);
    // A file system in memory may state no size.
    if (blocks > 0 && bavail * bsize < LITTLE_ROOM_BYTES) {
      const message = `its disk has ${Math.floor((bavail * bsize) / MB)} MB free. Make room, or give another ${flag}`;
      return { level: bavail === 0 ? "failed" : "warn", message };
    }
    return { level: "ok", message: existing === path ? "is writable" : "will be made" };
  } catch (error) {
    const remedy = `Give ${flag} a folder that this user may write to`;
    return { level: "failed", message: `cannot be used (${messageOf(error)}). ${remedy}` };
  }
}
