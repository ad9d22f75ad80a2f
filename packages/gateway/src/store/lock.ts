import { realpathSync, rmSync } from "node:fs";
import { join } from "node:path";
import { OutturnError } from "@outturn/model";
import { open } from "lmdb";

const heldHere = new Set<string>();

/**
 * Takes the data folder for this process, and returns the function that gives it back.
 *
 * Node has no file locks, but LMDB backs each reader with one. So the owner is whoever reads an empty database kept
 * for the purpose. The kernel lets go when the process dies, and the lock holds between containers.
 */
export async function lockFolder(folder: string): Promise<() => Promise<void>> {
  const path = join(realpathSync(folder), "owner.mdb");
  const refusal = (who: string, cause?: unknown): OutturnError =>
    new OutturnError(
      "OUTTURN_STORE_LOCKED",
      `The data folder ${folder} is in use by ${who}. Stop it, or give this gateway a folder of its own with --data.`,
      { cause },
    );
  if (heldHere.has(path)) throw refusal("another gateway in this process");

  // LMDB keeps its locks in `owner.mdb-lock`, so this file can be recreated each time and is never found damaged.
  rmSync(path, { force: true });
  const database = open({ path, overlappingSync: false });
  try {
    const reading = database.useReadTransaction();
    database.readerCheck();
    const readers = Array.from(database.readerList().matchAll(/^\s*(\d+) /gm), ([, pid]) => Number(pid));
    const other = readers.find((pid) => pid !== process.pid);
    if (other !== undefined) {
      reading.done();
      throw refusal(`process ${other}`);
    }
    heldHere.add(path);
    return async () => {
      reading.done();
      await database.close();
      heldHere.delete(path);
    };
  } catch (error) {
    await database.close();
    // A reader cannot even begin when a process with the same id, in another container, has the lock.
    throw error instanceof OutturnError ? error : refusal("another process", error);
  }
}
