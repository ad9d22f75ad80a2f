// Puts a backup in a file, and a file's backup in a data folder. Each appears whole or not at all.
import { randomBytes } from "node:crypto";
import { createReadStream, existsSync } from "node:fs";
import { mkdir, open, realpath, rename, rm, stat } from "node:fs/promises";
import { dirname, join } from "node:path";
import { messageOf, OutturnError } from "@outturn/model";
import { openStore, STORE_FILES } from "../lmdb-store.ts";
import { lockFolder } from "../lock.ts";
import { isRestoreEntry, restoredFrom } from "../restored.ts";
import type { Change } from "../store.ts";
import { ArchiveReader, type BackupSummary } from "./archive.ts";

const STAGING = ".outturn-restoring";
const COMMIT_BYTES = 16 * 2 ** 20;

function readerOf(file: string, name: string = file): ArchiveReader {
  return new ArchiveReader(createReadStream(file), name);
}

/** Makes the folder's renames durable. Windows cannot open a folder, and some file systems cannot sync one. */
async function syncFolder(folder: string): Promise<void> {
  const handle = await open(folder).catch(() => undefined);
  await handle?.sync().catch(() => {});
  await handle?.close();
}

function failure(what: string, error: unknown): OutturnError {
  if (error instanceof OutturnError) return error;
  return new OutturnError("OUTTURN_BACKUP_FAILED", `${what}: ${messageOf(error)}.`, { cause: error });
}

async function checkReplaceable(file: string): Promise<void> {
  const found = await stat(file).catch(() => undefined);
  if (!found || (found.isFile() && (found.size === 0 || (await readerOf(file).looksLikeBackup())))) return;
  const message = `--to: ${file} is there and is not a backup, so it was left as it is. Name another file.`;
  throw new OutturnError("OUTTURN_CONFIG_INVALID", message);
}

/** Stores what `download` gives. An earlier backup under that name is replaced only once the new one is checked. */
export async function saveBackup(file: string, download: () => AsyncIterable<Uint8Array>): Promise<BackupSummary> {
  await checkReplaceable(file);
  const target = await realpath(file).catch(() => file);
  const partial = `${target}.${randomBytes(4).toString("hex")}.partial`;
  try {
    const handle = await open(partial, "wx", 0o600);
    try {
      for await (const chunk of download()) await handle.appendFile(chunk);
      await handle.sync();
    } finally {
      await handle.close();
    }
    const summary = await readerOf(partial, "The gateway's answer").read();
    await rename(partial, target);
    await syncFolder(dirname(target));
    return summary;
  } catch (error) {
    await rm(partial, { force: true }).catch(() => {});
    throw failure(`${file} could not be written`, error);
  }
}

function refuseStore(folder: string): void {
  if (!STORE_FILES.some((name) => existsSync(join(folder, name)))) return;
  throw new OutturnError(
    "OUTTURN_STORE_EXISTS",
    `${folder} already holds a store, which was left as it is. Restore into another folder, or stop the gateway and move this one aside.`,
  );
}

async function unpack(file: string, folder: string): Promise<BackupSummary> {
  const store = await openStore(folder);
  try {
    let changes: Change[] = [];
    let bytes = 0;
    const summary = await readerOf(file).read(async (entry) => {
      if (isRestoreEntry(entry)) return;
      changes.push(entry);
      bytes += entry.key.length + entry.value.length;
      if (bytes < COMMIT_BYTES) return;
      await store.commit(changes);
      changes = [];
      bytes = 0;
    });
    await store.commit([...changes, restoredFrom(summary.takenAt)]);
    return summary;
  } finally {
    await store.close();
  }
}

/** Makes a store of a backup, in a folder that has none. */
export async function restoreBackup(file: string, folder: string): Promise<BackupSummary> {
  refuseStore(folder);
  // Checked first, so that a bad file leaves nothing behind. A pipe can be read only once, and is checked on the way.
  if (!(await stat(file).catch(() => undefined))?.isFIFO()) await readerOf(file).read();
  const staging = join(folder, STAGING);
  try {
    await mkdir(folder, { recursive: true });
    const unlock = await lockFolder(folder);
    try {
      refuseStore(folder);
      await rm(staging, { recursive: true, force: true });
      const summary = await unpack(file, staging);
      for (const name of STORE_FILES) await rename(join(staging, name), join(folder, name));
      await syncFolder(folder);
      return summary;
    } finally {
      await rm(staging, { recursive: true, force: true }).finally(unlock);
    }
  } catch (error) {
    throw failure(`The store could not be made in ${folder}`, error);
  }
}
