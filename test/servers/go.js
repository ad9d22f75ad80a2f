import { join } from "node:path";
import { cached } from "./cache.js";
import { requireTool, runTool } from "./tools.js";

/**
 * Runs `go` at the lowest priority: a build takes minutes, and tests with deadlines run beside it.
 * @param {string[]} args
 * @param {string} cwd
 */
export function runGo(args, cwd) {
  const env = { CGO_ENABLED: "0", GOWORK: "off" };
  return runTool("nice", ["-n", "19", requireTool("go"), ...args], { cwd, env });
}

/**
 * Compiles one main package of the module in `cwd`, one package at a time.
 * @param {{ cwd: string, main: string, output: string, tags?: string[] }} build
 */
export function compileGo({ cwd, main, output, tags = [] }) {
  const flags = ["-p=1", "-mod=mod", "-ldflags=-s -w", `-tags=${tags.join(",")}`];
  return runGo(["build", ...flags, "-o", output, main], cwd);
}

/**
 * A program built from a Go module, and cached.
 * @param {{ name: string, module: string, version: string, main?: string, tags?: string[] }} source
 * @returns {Promise<string>} Its full path.
 */
export async function goProgram({ name, module, version, main = module, tags = [] }) {
  const dir = await cached(name, [main, version, ...tags], async (into) => {
    // A module of our own, because `go install` refuses one that has replace or exclude directives.
    await runGo(["mod", "init", "build"], into);
    await runGo(["mod", "edit", `-require=${module}@${version}`], into);
    await compileGo({ cwd: into, main, tags, output: name });
  });
  return join(dir, name);
}
