// What the scripts share. They run in a fresh clone, so they use nothing but Node.
import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

export const root = fileURLToPath(new URL("..", import.meta.url));

/** Runs a program and ends this one if it fails. `quiet` shows its output only then. */
function run(command, args, { quiet = false, ...options } = {}) {
  const env = { ...process.env, TURBO_TELEMETRY_DISABLED: "1" };
  const result = spawnSync(command, args, { cwd: root, env, stdio: quiet ? "pipe" : "inherit", ...options });
  if (result.status === 0) return;
  process.stderr.write(`${result.stdout ?? ""}${result.stderr ?? ""}${result.error?.message ?? ""}\n`);
  process.exit(result.status ?? 1);
}

/** Runs the command of an installed package under this Node. */
export function runTool(name, args, options) {
  const folder = join(root, "node_modules", name);
  const { bin } = JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));
  run(process.execPath, [join(folder, bin[name] ?? bin), ...args], options);
}

/** Installs the dependencies unless they match the lock file already, then builds. Keeps stdout clear. */
export function setUp() {
  const stamp = join(root, "node_modules", ".outturn-lock");
  const lock = createHash("sha256")
    .update(readFileSync(join(root, "package-lock.json")))
    .digest("hex");
  if (!existsSync(stamp) || readFileSync(stamp, "utf8") !== lock) {
    console.error("Installing dependencies, which takes about half a minute ...");
    run("npm", ["ci", "--include=dev", "--ignore-scripts", "--prefer-offline"], {
      quiet: true,
      shell: process.platform === "win32",
    });
    writeFileSync(stamp, lock);
  }
  build();
}

export function build() {
  console.error("Building ...");
  run(process.execPath, [join(root, "scripts", "build.js")], { quiet: true });
}
