import { createServer } from "node:http";
import { checkGateway, checkUpstream } from "@outturn/sidecar";
import { expect, test } from "vitest";
import { serve, settingsOf } from "./wire.ts";

const ROOT = '{"name":"n\\u001b1","cluster_name":"prod","version":{"number":"2.19.6"}}';
const UNNAMED = { cluster: undefined };

test.each([
  ["tells its names", (answer) => answer.end(ROOT), UNNAMED, true, "cluster prod, node n\\u001b1, version 2.19.6"],
  ["wants a password", (answer) => answer.writeHead(401).end(), UNNAMED, false, "sidecar.probe"],
  ["wants a password that is not needed", (answer) => answer.writeHead(401).end(), {}, true, "401"],
  ["is no engine", (answer) => answer.end("<html>"), {}, false, "no cluster or node name"],
  ["need not be one", (answer) => answer.end("<html>"), { engine: false }, true, "200"],
  ["never finishes", (answer) => answer.write("{"), { probe: { timeout: "30ms" } }, false, "no whole reply in 30 ms"],
  ["breaks off", (answer) => answer.write("{", () => answer.destroy()), {}, false, "no answer"],
  ["says too much", (answer) => answer.end(Buffer.alloc(9 << 20)), {}, false, "larger than"],
])("an upstream that %s", async (_, respond, given, ok, message) => {
  const upstream = await serve(createServer((_request, answer) => respond(answer)));
  expect(await checkUpstream(settingsOf({ upstream, ...given }))).toEqual({
    ok,
    message: expect.stringContaining(message),
  });
});

test("a gateway is checked with the token", async () => {
  const url = await serve(
    createServer(({ url, headers }, answer) => {
      answer.writeHead(url !== "/v1/metrics" ? 404 : headers.authorization === "Bearer right" ? 200 : 401).end();
    }),
  );
  const settings = settingsOf({ upstream: url });
  expect((await checkGateway(url, settings, "right")).ok).toBe(true);
  expect(await checkGateway(url, settings, "wrong")).toEqual({ ok: false, message: expect.stringContaining("token") });
});
