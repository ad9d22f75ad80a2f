import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { root } from "./tools.js";

/** The dashboards and alert rules, by path. Node 20 cannot run their TypeScript, so it is compiled first. */
export async function monitoringFiles() {
  const project = join(root, "deploy", "monitoring");
  const tsc = join(root, "node_modules", "typescript", "bin", "tsc");
  const { status } = spawnSync(process.execPath, [tsc, "--project", project], { stdio: "inherit" });
  if (status !== 0) process.exit(1);
  return (await import(pathToFileURL(join(project, "dist", "index.js")))).files;
}
