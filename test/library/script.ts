import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";

const root = fileURLToPath(new URL("../..", import.meta.url));

/** Runs a module in a process of its own, where it can import the built `outturn/instrumentation`. */
export function runScript(source, { env = {}, node = process.execPath } = {}) {
  const options = { cwd: root, env: { ...process.env, ...env }, timeout: 60_000, killSignal: "SIGKILL" };
  return new Promise((resolve) => {
    execFile(node, ["--input-type=module", "--eval", source], options, (error, stdout, stderr) =>
      resolve({ code: error ? (error.code ?? error.signal) : 0, stdout, stderr }),
    );
  });
}
