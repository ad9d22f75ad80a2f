import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { expect, inject, onTestFinished, test } from "vitest";
import { freePort } from "../servers/index.js";
import { scratchFolder } from "../support/command.ts";
import { root } from "../support/deployment.ts";

test("a terminal that takes no output holds up neither the traffic nor the counting", async () => {
  const [listen, http] = [await freePort(), await freePort()];
  const flags = `--listen ${listen} --http ${http} --admin off --grpc off --interval 100ms --sink stdout`.split(" ");
  const command = [process.execPath, join(root, "dist/cli/main.js"), "run", "--upstream", inject("servers").opensearch];
  const terminal = spawn("python3", [join(root, "test/services/terminal.py"), ...command, ...flags], {
    cwd: scratchFolder(),
  });
  const closed = once(terminal, "close");
  onTestFinished(() => terminal.stdin.end() && closed);
  const get = async (port, path) =>
    (await fetch(`http://127.0.0.1:${port}${path}`, { signal: AbortSignal.timeout(5000) })).json();

  // It needs traffic to have something to print, and is then seen to be stuck on it.
  await expect
    .poll(async () => (await get(listen, "/")) && (await get(http, "/api/sinks")).sinks[0].lag.batches)
    .toBeGreaterThan(5);
  expect((await get(listen, "/")).version.number).toMatch(/^\d/);
});
