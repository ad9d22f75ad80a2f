// Looks at a store and changes nothing. Even a reader of LMDB writes to its lock file, so the store is never opened.
import { accessSync, constants, existsSync, readFileSync, statSync } from "node:fs";
import { copyFile, mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { messageOf } from "@outturn/model";
import type { Judgement } from "@outturn/runtime";
import { checkForDamage, damaged } from "./damage.ts";
import { checkFormat, DATA_FILE, FORMAT_FILE } from "./lmdb-store.ts";

const LARGEST_COPY_BYTES = 2 ** 28;
const OWNER_LOCK = "owner.mdb-lock";
const HELD: Judgement = { level: "note", message: "a running Outturn holds its store. Stop that one first" };

/** Linux lists the locks of the processes that this one can see, by device and inode. */
function isLocked(path: string): boolean {
  if (!existsSync(path) || !existsSync("/proc/locks")) return false;
  return new RegExp(` [\\da-f]+:[\\da-f]+:${statSync(path, { bigint: true }).ino} `).test(
    readFileSync("/proc/locks", "latin1"),
  );
}

async function checkCopy(path: string): Promise<Judgement> {
  const unread: Judgement = { level: "ok", message: "holds a store, whose entries are checked at the start" };
  const before = statSync(path);
  if (before.size > LARGEST_COPY_BYTES) return unread;
  const scratch = await mkdtemp(join(tmpdir(), "outturn-validate-")).catch(() => undefined);
  if (scratch === undefined) return unread;
  const copy = join(scratch, DATA_FILE);
  try {
    if (await copyFile(path, copy, constants.COPYFILE_FICLONE).catch(() => true)) return unread;
    // Its owner may be in another container, where no lock shows.
    if (statSync(path).mtimeMs !== before.mtimeMs) return HELD;
    await checkForDamage(copy);
    return { level: "ok", message: "holds a sound store" };
  } catch (error) {
    return { level: "failed", message: messageOf(error).replaceAll(copy, path) };
  } finally {
    await rm(scratch, { recursive: true, force: true });
  }
}

/** Whether a gateway could open the store in its data folder. Undefined if there is none yet. */
export async function inspectStore(data: string, inFleet: boolean): Promise<Judgement | undefined> {
  const folder = inFleet ? join(data, "fleet", "own") : data;
  const path = join(folder, DATA_FILE);
  if (isLocked(join(folder, OWNER_LOCK))) return HELD;
  try {
    for (const file of [path, `${path}-lock`, join(folder, OWNER_LOCK)].filter((one) => existsSync(one)))
      accessSync(file, constants.R_OK | constants.W_OK);
  } catch (error) {
    return { level: "failed", message: `${messageOf(error)}. Give the folder's files to the user that runs Outturn` };
  }
  const finished = checkFormat(join(folder, FORMAT_FILE));
  if (statSync(path, { throwIfNoEntry: false })?.size) return checkCopy(path);
  if (finished) throw damaged(`${path} is missing or empty`);
  return undefined;
}
