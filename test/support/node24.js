import { join } from "node:path";
import { cached } from "../servers/cache.js";
import { runTool } from "../servers/tools.js";

const VERSION = "24.21.0";

/** The path of a Node 24. It is no dependency, because its `node` command would hide the one under test. */
export async function node24() {
  const name = `node-${process.platform}-${process.arch}`;
  const dir = await cached("node", [VERSION], (into) =>
    runTool("npm", ["install", "--prefix", into, "--no-save", "--ignore-scripts", `${name}@${VERSION}`], { cwd: into }),
  );
  return join(dir, "node_modules", name, "bin", "node");
}
