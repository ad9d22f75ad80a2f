import { rm } from "node:fs/promises";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { cached } from "./cache.js";
import { requireTool, runTool } from "./tools.js";

const REPOSITORY = fileURLToPath(new URL("../..", import.meta.url));
const RELEASED_COMMIT = "87c8bf6b5ed466f49b214ba58f51bec3530d1666";

/**
 * The released Outturn, built on first use from this repository's history with its own lock file.
 * @param {string} [commit]
 * @returns {Promise<{ root: string, main: string }>} Its checkout, which must not be changed, and its command.
 */
export async function buildRelease(commit = RELEASED_COMMIT) {
  const root = await cached("release", [commit], async (into) => {
    const git = requireTool("git");
    await runTool(git, ["cat-file", "-e", `${commit}^{commit}`], { cwd: REPOSITORY }).catch((cause) => {
      const remedy = 'Run "git fetch --unshallow" in a shallow clone, or test in a full one.';
      throw new Error(`The tests build the release from commit ${commit}, which this clone lacks. ${remedy}`, {
        cause,
      });
    });
    const archive = join(into, "source.tar");
    await runTool(git, ["archive", "--output", archive, commit], { cwd: REPOSITORY });
    await runTool("tar", ["-xf", archive], { cwd: into });
    await rm(archive);
    await runTool(process.execPath, [join("scripts", "prepare.js")], { cwd: into });
  });
  return { root, main: join(root, "dist", "cli", "main.js") };
}
