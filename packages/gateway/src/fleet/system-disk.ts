import { randomBytes } from "node:crypto";
import { readdirSync, statSync } from "node:fs";
import { rm, statfs, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { openStore } from "../store/lmdb-store.ts";
import type { Disk } from "./context.ts";

const MOST_PROBE_BYTES = 4 * 1024 * 1024;

function list(folder: string): string[] {
  try {
    return readdirSync(folder);
  } catch {
    // Usually the folder does not exist yet. Any other fault shows when a store is opened in it.
    return [];
  }
}

function sizeOf(path: string): number {
  try {
    const stats = statSync(path);
    return stats.isDirectory() ? list(path).reduce((sum, name) => sum + sizeOf(join(path, name)), 0) : stats.size;
  } catch {
    // It was removed meanwhile, or the disk is failing.
    return 0;
  }
}

async function checkRoom(folder: string, bytes: number): Promise<void> {
  const { bavail, bsize } = await statfs(folder);
  if (bavail * bsize < bytes) throw new Error(`${bavail * bsize} bytes are free, and ${bytes} are needed.`);
  // Only a write shows a quota or a read-only mount. Random bytes cannot be compressed away.
  const probe = join(folder, "probe");
  try {
    await writeFile(probe, randomBytes(Math.min(bytes, MOST_PROBE_BYTES)), { flush: true });
  } finally {
    await rm(probe, { force: true });
  }
}

export const systemDisk: Disk = {
  openStore,
  list,
  sizeOf,
  checkRoom,
  remove: (folder) => rm(folder, { recursive: true, force: true }),
};
