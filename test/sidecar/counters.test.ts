// The wiring of `outturn.failures` and `outturn.index.*`, against a stand-in that chooses what is answered and when.
import { expect, test } from "vitest";
import { startServer } from "../health/support.ts";
import { freePort } from "../servers/free-port.js";
import { chain, post, reply, settingsOf, sidecarWith, until } from "./wire.ts";

const FAILURES = "outturn_failures_total";
const BY_INDEX = "outturn_index_requests_total";
const basic = (credentials) => `Basic ${Buffer.from(credentials).toString("base64")}`;
const bulkOf = (...indices) => indices.map((index) => `{"index":{"_index":"${index}"}}\n{}\n`).join("");
const send = async (url, body, headers) =>
  (await fetch(url, { method: "POST", body, headers: { "content-type": "application/json", ...headers } })).text();

async function knowsNoAlias(upstream, names) {
  for (let n = 0; n < names; n++) await (await upstream.accept()).send(reply(404));
}

test("a client is named by the first source that its request has, and by no refused user", async () => {
  const upstream = await startServer((line) => [Number(/\d{3}/.exec(line)[0]), { error: { type: "refused" } }]);
  const clientFrom = ["header:X_Team", "user", "user-agent", "address"];
  const sidecar = await sidecarWith({ upstream: upstream.url, clientFrom });
  for (const [status, headers] of [
    [400, { x_team: "payments", authorization: basic("ann:pw") }],
    [403, { authorization: basic("zoë:p:w") }],
    [401, { authorization: basic("a-password:ann"), "user-agent": "Filebeat/8.1" }],
    [400, { authorization: basic("a-token:"), "user-agent": "" }],
    [400, { authorization: "ApiKey a2V5OnNlY3JldA==", "user-agent": "curl/8" }],
  ]) {
    await send(`${sidecar.urls.listen}/s${status}/_search`, "{}", headers);
  }
  expect(await sidecar.tally(FAILURES, ["client"])).toEqual({
    payments: 1,
    zoë: 1,
    Filebeat: 1,
    "127.0.0.1": 1,
    curl: 1,
  });
});

test.each([
  ["header:Authorization", "credentials"],
  ["header:cookie", "credentials"],
  ["header:X-Api-Key", "credentials"],
  ["header:X-Amz-Security-Token", "credentials"],
  ["header:", "header:NAME"],
  ["useragent", "user-agent"],
])("clientFrom refuses %s", (source, advice) => {
  expect(() => settingsOf({ upstream: "http://127.0.0.1:1", clientFrom: [source] })).toThrow(advice);
});

test("a bulk that is refused before its body fails at the level of its items alone", async () => {
  const { upstream, sidecar, client } = await chain();
  const request = post("/_bulk", bulkOf("a", "b", "a"));
  const bodyAt = request.indexOf("{");
  await client.send(request.slice(0, bodyAt));
  const refusal = reply(413, '{"error":{"type":"too_long"}}');
  await (await upstream.accept()).send(refusal);
  await client.receives(refusal);
  await client.send(request.slice(bodyAt));
  await knowsNoAlias(upstream, 2);
  await until(() => sidecar.tally(BY_INDEX, ["index", "outcome"])).toEqual({
    "a client_error": 1,
    "b client_error": 1,
  });
  expect(await sidecar.tally(FAILURES, ["level", "index"])).toEqual({ "item a": 2, "item b": 1 });
});

test("a client that leaves a bulk is one failed request, for each index in it", async () => {
  const { upstream, sidecar, client } = await chain();
  const request = post("/_bulk", bulkOf("a", "b"));
  await client.send(request);
  await (await upstream.accept()).receives(request);
  client.socket.resetAndDestroy();
  await knowsNoAlias(upstream, 2);
  await until(() => sidecar.tally(BY_INDEX, ["index", "outcome"])).toEqual({
    "a client_error": 1,
    "b client_error": 1,
  });
  expect(await sidecar.tally(FAILURES, ["level", "cause", "at_node"])).toEqual({ "request client_left": 1 });
});

test("a node that cannot be reached is the node at fault", async () => {
  const sidecar = await sidecarWith({ upstream: `http://127.0.0.1:${await freePort()}` });
  await send(`${sidecar.urls.listen}/a/_search`, "{}");
  await send(`${sidecar.urls.listen}/_bulk`, bulkOf("b", "b"));
  expect(await sidecar.tally(FAILURES, ["level", "index", "cause", "at_node"])).toEqual({
    "request a engine_unreachable n1": 1,
    "item b engine_unreachable n1": 2,
  });
});

test("a bulk counts once for an index that it names both directly and by an alias", async () => {
  const items = [
    { index: { _index: "orders-000001", status: 201 } },
    { index: { _index: "writes", status: 429, error: { type: "rejected_execution_exception" } } },
    { index: { _index: "users", status: 201 } },
  ];
  const upstream = await startServer((line) => {
    if (line.includes("_resolve")) return [200, { aliases: [{ name: "writes" }] }];
    if (line.includes("_alias")) return [200, { "orders-000001": { aliases: { writes: {} } } }];
    return [200, { errors: true, items }];
  });
  const sidecar = await sidecarWith({ upstream: upstream.url });
  await send(`${sidecar.urls.listen}/_bulk`, bulkOf("orders-000001", "writes", "users"));
  expect(await sidecar.tally(BY_INDEX, ["index", "outcome"])).toEqual({ "orders-* partial": 1, "users success": 1 });
  expect(await sidecar.tally(FAILURES, ["level", "index"])).toEqual({ "item orders-*": 1 });
});

test("searches are answered while the look-up of a node's name is not, and count under the name alone", async () => {
  const failure = { shard: 1, index: "a", node: "id3", reason: { type: "node_not_connected_exception", reason: "" } };
  const lookUps = [];
  const upstream = await startServer((line) =>
    line.includes("/_search")
      ? [200, { timed_out: false, _shards: { total: 2, successful: 1, failed: 1, failures: [failure] } }]
      : new Promise((resolve) => lookUps.push(resolve)),
  );
  const sidecar = await sidecarWith({ upstream: upstream.url, probe: { timeout: "1m" } });
  for (let n = 0; n < 3; n++) await send(`${sidecar.urls.listen}/a/_search`, "{}");
  await until(() => lookUps.length).toBe(1);
  lookUps[0]([200, { nodes: { id3: { name: "n3" } } }]);
  await until(() => sidecar.tally(FAILURES, ["level", "at_node"])).toEqual({ "request n3": 3 });
});
