import { mkdir, readdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { cached } from "./cache.js";
import { findOnPath, runTool } from "./tools.js";

/**
 * A program from PATH or, failing that, unpacked into the cache from the Debian package of the same
 * name. That installs nothing and needs no root.
 * @param {string} name
 * @returns {Promise<string>} Its full path.
 */
export async function debianProgram(name) {
  const installed = findOnPath(name);
  if (installed) return installed;
  if (!findOnPath("apt-get")) {
    throw new Error(
      `The service tests need "${name}", which is not on PATH, and there is no apt-get to fetch it. ` +
        `Install ${name} and put it on PATH.`,
    );
  }
  const dir = await cached(name, [], (into) => unpack(name, into));
  return join(dir, "usr", "bin", name);
}

async function unpack(name, into) {
  // Package lists of our own: the system's are empty on a new machine, and only root may update them.
  const apt = join(into, "apt");
  await mkdir(join(apt, "lists", "partial"), { recursive: true });
  const own = ["-o", `Dir::State::Lists=${join(apt, "lists")}`, "-o", `Dir::Cache=${apt}`];
  await runTool("apt-get", [...own, "update"]);
  await runTool("apt-get", [...own, "download", name], { cwd: apt });
  const archive = (await readdir(apt)).find((file) => file.endsWith(".deb"));
  await runTool("dpkg-deb", ["--extract", join(apt, archive), into]);
  await rm(apt, { recursive: true });
}
