import { join } from "node:path";
import { cached } from "../servers/cache.js";
import { runTool } from "../servers/tools.js";

// TypeScript 5 is the last whose `module: commonjs` ignores a package's `exports`.
const TOOLS = ["@arethetypeswrong/cli@0.18.5", "jest@30.5.2", "publint@0.3.25", "typescript@5.9.3"];

/** The paths of the commands that judge a package. They are no dependencies: they are large, and one test runs them. */
export async function packageTools() {
  const dir = await cached("package-tools", TOOLS, (into) =>
    runTool("npm", ["install", "--prefix", into, "--no-save", "--ignore-scripts", ...TOOLS], { cwd: into }),
  );
  const path = (name) => join(dir, "node_modules", ".bin", name);
  return { attw: path("attw"), jest: path("jest"), publint: path("publint"), tsc5: path("tsc") };
}
