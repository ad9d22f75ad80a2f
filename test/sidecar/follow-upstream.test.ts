import { once } from "node:events";
import { createServer } from "node:http";
import { expect, onTestFinished, test } from "vitest";
import { freePort } from "../servers/free-port.js";
import { dial, sidecarWith, until } from "./wire.ts";

test("the port and /readyz follow the upstream, with no traffic", async () => {
  const port = await freePort();
  const node = createServer((_, response) => response.end());
  onTestFinished(() => void node.close());
  const given = { upstream: `http://127.0.0.1:${port}`, listen: await freePort(), followUpstream: true };
  const { urls, value } = await sidecarWith(given);
  const seen = async () => [
    await dial(urls.listen).then(
      () => "accepted",
      ({ code }) => code,
    ),
    (await fetch(`${urls.admin}/readyz`)).status,
    await value("outturn_sidecar_upstream_up"),
  ];
  expect(await seen()).toEqual(["ECONNREFUSED", 503, 0]);

  await once(node.listen(port, "127.0.0.1"), "listening");
  await until(seen).toEqual(["accepted", 200, 1]);
  node.close();
  await until(seen).toEqual(["ECONNREFUSED", 503, 0]);
});
