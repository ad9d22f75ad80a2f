import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { text } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";
import { freePort } from "./free-port.js";
import { answers, Server } from "./server.js";

const listenOn = (port) => `http.createServer((_, reply) => reply.end()).listen(${port}, "127.0.0.1")`;

test("a server starts again on the same port and folder, and closing deletes the folder", async () => {
  const port = await freePort();
  const isUp = () => answers(`http://127.0.0.1:${port}`);
  const server = await Server.launch("small", async () => ({
    command: process.execPath,
    args: ["-e", listenOn(port)],
    isReady: isUp,
  }));
  onTestFinished(() => server.close());

  await server.stop();
  expect([await isUp(), existsSync(server.dir)]).toEqual([false, true]);
  await server.start();
  expect([await isUp(), existsSync(server.dir)]).toEqual([true, true]);
  await server.close();
  expect([await isUp(), existsSync(server.dir)]).toEqual([false, false]);
});

test("a server that exits while starting fails with its own words", async () => {
  const launch = Server.launch("broken", async () => ({
    command: process.execPath,
    args: ["-e", "console.error('unknown setting'); process.exit(1)"],
    isReady: () => false,
  }));
  await expect(launch).rejects.toThrow(/broken .* exited before it was ready.*unknown setting/s);
});

test("neither a server nor its folder outlives a parent that is killed", async () => {
  const port = await freePort();
  const url = `http://127.0.0.1:${port}`;
  const script = `
    import { answers, Server } from "${new URL("server.js", import.meta.url)}";
    const server = await Server.launch("orphan", async () => ({
      command: process.execPath,
      args: ["-e", ${JSON.stringify(listenOn(port))}],
      isReady: () => answers("${url}"),
    }));
    process.stdout.write(server.dir, () => process.kill(process.pid, "SIGKILL"));
  `;
  const parent = spawn(process.execPath, ["--input-type=module", "-e", script]);
  const [dir, [, signal]] = await Promise.all([text(parent.stdout), once(parent, "exit")]);

  expect([dir, signal]).toEqual([expect.stringContaining("outturn-orphan-"), "SIGKILL"]);
  await expect.poll(() => answers(url)).toBe(false);
  await expect.poll(() => existsSync(dir)).toBe(false);
});
