// What the raw-socket tests assume of the engine, checked against the real one.
import { randomUUID } from "node:crypto";
import { expect, inject, test } from "vitest";
import { dial, get, post, repliesIn, sidecarWith, until } from "../sidecar/wire.ts";

const { opensearch } = inject("servers");

test("the names are the node's own", async () => {
  const { name, cluster_name } = await (await fetch(opensearch)).json();
  const sidecar = await sidecarWith({ upstream: opensearch, cluster: undefined, node: undefined });
  await until(() => sidecar.series("target_info")).toMatchObject([
    { service_name: cluster_name, service_instance_id: name },
  ]);
});

test.each([
  ["a pipeline with HEAD", `HEAD /absent HTTP/1.1\r\n\r\n${get("/absent/_doc/%2E%2E")}`, 2],
  ["HTTP/1.0", "GET /absent/_search HTTP/1.0\r\n\r\n", 1],
  ["bare line feeds", "GET / HTTP/1.1\nHost: a\n\n", 1],
  ["no request line", "junk\r\n\r\n", 1],
  ["a request line over the engine's limit", get(`/${"a".repeat(5000)}`), 1],
  ["two framings", post("/_search", "2\r\n{}\r\n0\r\n\r\n", "Transfer-Encoding: chunked\r\n"), 1],
  [
    "Expect with too large a body",
    "POST /_bulk HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: 999999999\r\n\r\n",
    1,
  ],
])("%s gets the same bytes with the sidecar as without", async (_, request, replies) => {
  const sidecar = await sidecarWith({ upstream: opensearch });
  const [direct, relayed] = [await dial(opensearch), await sidecar.dial()];
  await Promise.all([direct.send(request), relayed.send(request)]);
  await until(() => sidecar.value("outturn_requests_total")).toBe(replies);
  await until(() => relayed.text !== "" && relayed.text === direct.text).toBe(true);
  expect(Object.keys(await sidecar.tally("outturn_requests_total", ["status"]))).toEqual([direct.text.slice(9, 12)]);
});

test("the connection goes on after the engine turned down an Expect", async () => {
  const sidecar = await sidecarWith({ upstream: opensearch });
  const client = await sidecar.dial();
  await client.send("POST /_bulk HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: 999999999\r\n\r\n");
  await until(() => repliesIn(client.text)).toHaveLength(1);
  await client.send(get("/"));
  await until(() => repliesIn(client.text)).toMatchObject([{ status: 413 }, { status: 200 }]);
  expect(await sidecar.tally("outturn_requests_total", ["status"])).toEqual({ 413: 1, 200: 1 });
});

test("a client that gives up on a slow request counts as 499", async () => {
  const index = `absent-${randomUUID()}`;
  const sidecar = await sidecarWith({ upstream: opensearch });
  const client = await sidecar.dial();
  await client.send(get(`/_cluster/health/${index}?wait_for_status=green&timeout=60s`));
  await until(() => sidecar.value("outturn_sidecar_requests_in_flight")).toBe(1);
  client.socket.destroy();
  await until(sidecar.requests).toEqual({ "cluster_health_action 499 client_closed": 1 });
});
