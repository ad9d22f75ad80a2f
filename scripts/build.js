// Builds each package, then gathers them in dist/, which is what users install.
import { cpSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { bundleCommand } from "./bundle-command.js";
import { buildCommonJs } from "./commonjs.js";
import { linkPackages } from "./link-packages.js";
import { root, runTool } from "./tools.js";

runTool("turbo", ["run", "build", "--log-prefix=none"], { quiet: true });

const dist = join(root, "dist");
rmSync(dist, { recursive: true, force: true });
for (const name of readdirSync(join(root, "packages"))) {
  cpSync(join(root, "packages", name, "dist"), join(dist, name), { recursive: true });
}
linkPackages(dist);
await Promise.all([bundleCommand(dist), buildCommonJs(dist, ["instrumentation", "opensearch", "sinks"])]);
