// Runs the built `outturn` command as a user would.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { onTestFailed, onTestFinished } from "vitest";

const bin = fileURLToPath(new URL("../../dist/cli/main.js", import.meta.url));

/** A folder that goes when the test ends. */
export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), "outturn-test-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  return folder;
}

/** Starts the command, and kills it when the test ends. `exited` resolves with its exit code or signal. */
export function spawnOutturn(args, { env = {}, cwd = scratchFolder(), main = bin, node = process.execPath } = {}) {
  const child = spawn(node, [main, ...args], { cwd, env: { ...process.env, ...env } });
  const exited = once(child, "close").then(([code, signal]) => code ?? signal);
  const outturn = {
    child,
    exited,
    stdout: "",
    stderr: "",
    /** The whole lines on stdout so far, parsed. */
    records: () =>
      outturn.stdout
        .split("\n")
        .slice(0, -1)
        .map((line) => JSON.parse(line)),
    stop(signal = "SIGTERM") {
      child.kill(signal);
      return exited;
    },
  };
  for (const stream of ["stdout", "stderr"]) {
    child[stream].setEncoding("utf8").on("data", (text) => {
      outturn[stream] += text;
    });
  }
  onTestFinished(() => outturn.stop("SIGKILL"));
  onTestFailed(() => console.error(`The log of outturn ${args.join(" ")} ends with:\n${outturn.stderr.slice(-3000)}`));
  return outturn;
}

/** Starts the command and waits until it is ready. `urls` has its `listen`, `admin`, `http` and `grpc` addresses. */
export async function startOutturn(args, options = {}) {
  const outturn = spawnOutturn(args, options);
  const urls = await new Promise((resolve, reject) => {
    outturn.child.stderr.on("data", function seekReady() {
      const line = /^\{.*"msg":"ready"\}$/m.exec(outturn.stderr);
      if (!line) return;
      outturn.child.stderr.off("data", seekReady);
      resolve(JSON.parse(line[0]).urls);
    });
    outturn.exited.then((code) => reject(new Error(`outturn ended with ${code}:\n${outturn.stderr}`)));
  });
  return Object.assign(outturn, { urls });
}
