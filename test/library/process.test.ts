import { once } from "node:events";
import { createServer as createHttpServer } from "node:http";
import { createServer } from "node:net";
import { expect, onTestFinished, test, vi } from "vitest";
import { startReceiver } from "./receiver.ts";
import { runScript } from "./script.ts";

const env = { OTEL_EXPORTER_OTLP_PROTOCOL: "http/json" };
const program = (options, body) => `
  import { createOutturn } from "outturn/instrumentation";
  const outturn = createOutturn(${JSON.stringify(options)});
  outturn.track("a", () => {});
  ${body}`;

test("a program that just ends delivers its counts and says goodbye, again if it then goes on", async () => {
  const gateway = await startReceiver();
  const more = `process.once("beforeExit", () => setTimeout(() => outturn.track("a", () => {}), 50));`;
  const run = await runScript(program({ gateway: gateway.url, flushTimeout: "30s" }, more), { env });
  expect(run).toMatchObject({ code: 0, stderr: "" });
  expect(gateway.last()).toMatchObject({ requests: 2, interval: 0 });
});

test("gateways that never answer, or that drop the connection, do not keep a program alive", async () => {
  const hung = await startReceiver({ answer: () => {} });
  // The program runs until this server answers, which it does once an export is hanging.
  const gate = createHttpServer(async (_, response) => {
    await vi.waitUntil(() => hung.exports.length > 0, { timeout: 30_000 });
    response.setHeader("connection", "close").end();
  });
  await once(gate.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => gate.close());
  const dropping = createServer((socket) => socket.resetAndDestroy());
  await once(dropping.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => dropping.close());
  const gateway = [hung.url, `http://127.0.0.1:${dropping.address().port}`];
  const options = { gateway, interval: 10, timeout: "10m", flushTimeout: 200 };
  const { code, stderr } = await runScript(
    program(options, `await fetch("http://127.0.0.1:${gate.address().port}");`),
    { env },
  );
  expect(code).toBe(0);
  expect(stderr.trim().split("\n")).toEqual(Array(2).fill(expect.stringContaining("outturn: Cannot export to")));
});

test("track does not hide a rejection that nobody handles", async () => {
  const run = await runScript(
    program({ gateway: [] }, `outturn.track("a", async () => { throw new Error("mine"); });`),
  );
  expect(run).toMatchObject({ code: 1, stderr: expect.stringContaining("Error: mine") });
});
