import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { mkdir, mkdtemp, readlink, rename, rm, symlink } from "node:fs/promises";
import { homedir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

/**
 * A folder outside the checkout that is filled once and then kept.
 *
 * It appears by one rename, so it is whole or absent whatever else runs. The lock only spares a
 * second process the same download.
 * @param {string} name
 * @param {string[]} inputs All that decides the content, such as the text that pins the versions.
 * @param {(dir: string) => Promise<unknown>} fill
 * @returns {Promise<string>}
 */
export async function cached(name, inputs, fill) {
  const root = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "outturn");
  const key = JSON.stringify([process.platform, process.arch, ...inputs]);
  const dir = join(root, `${name}-${createHash("sha256").update(key).digest("hex").slice(0, 12)}`);
  if (existsSync(dir)) return dir;

  await mkdir(root, { recursive: true });
  const lock = `${dir}.lock`;
  while (!(await tryLock(lock))) await sleep(250);
  try {
    if (!existsSync(dir)) {
      process.stderr.write(`Fetching ${name} into ${dir} (first use only).\n`);
      await fillThenRename(dir, fill);
    }
    return dir;
  } finally {
    await rm(lock, { force: true });
  }
}

async function fillThenRename(dir, fill) {
  const partial = await mkdtemp(`${dir}.partial-`);
  try {
    await fill(partial);
    await rename(partial, dir).catch((error) => {
      if (!existsSync(dir)) throw error;
    });
  } finally {
    await rm(partial, { recursive: true, force: true });
  }
}

// A symbolic link is made together with its content, so a lock always names its owner.
async function tryLock(lock) {
  try {
    await symlink(String(process.pid), lock);
    return true;
  } catch (error) {
    if (error.code !== "EEXIST") throw error;
    const owner = await readlink(lock).catch(() => undefined);
    if (owner && !isRunning(Number(owner))) await rm(lock, { force: true });
    return false;
  }
}

function isRunning(pid) {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return error.code === "EPERM";
  }
}
