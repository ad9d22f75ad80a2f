import { createServer } from "node:http";
import { request } from "undici";
import { expect, onTestFinished, test } from "vitest";
import { startHaproxy } from "../servers/index.js";
import { serve, sidecarWith, until } from "../sidecar/wire.ts";

test.each([
  [false, ["UP", "UP"], 10],
  [true, ["DOWN", "UP"], 0],
])("with followUpstream %s and an idle node dead, HAProxy sees %j", async (followUpstream, states, failures) => {
  const nodes = [0, 1].map(() => createServer((_, response) => response.end("{}")));
  const sidecars = await Promise.all(
    nodes.map(async (node) => sidecarWith({ upstream: await serve(node), followUpstream })),
  );
  const backends = sidecars.map(({ urls }) => urls.listen);
  const haproxy = await startHaproxy({ backends, mode: "tcp", serverOptions: "check inter 200ms fall 1 rise 1" });
  onTestFinished(() => haproxy.close());
  const seen = async () => (await haproxy.stats()).map(({ status }) => status);
  await until(seen).toEqual(["UP", "UP"]);

  nodes[0].close();
  await until(seen).toEqual(states);
  const statuses = [];
  for (let i = 0; i < 20; i++) {
    const { statusCode, body } = await request(haproxy.url, { reset: true });
    await body.dump();
    statuses.push(statusCode);
  }
  expect(statuses.filter((status) => status !== 200)).toHaveLength(failures);
  expect(sidecars[0].log.lines.map(({ message }) => message).join()).toMatch(/the upstream is (down|unreachable)/);
});
