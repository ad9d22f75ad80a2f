import { EventEmitter, once } from "node:events";
import { createServer } from "node:http";
import { connect } from "node:net";
import { createOutturn } from "@outturn/instrumentation";
import express from "express";
import Fastify from "fastify";
import { describe, expect, onTestFinished, test } from "vitest";

const busy = () => Object.assign(new Error("busy"), { statusCode: 429, code: "busy" });
const conflict = { operation: "index", index: "logs-2026.12.17", error: "version_conflict_engine_exception" };

/** The same service three times. `/hang` announces its request and never answers. */
const services = {
  async fastify(outturn, events) {
    const app = Fastify();
    app.register(outturn.fastify);
    app.get("/hang", () => void events.emit("hang"));
    app.get("/named", { config: { outturn: { name: "search_action", group: "search" } } }, async () => "");
    app.get("/livez", { config: { outturn: false } }, async () => "");
    app.post("/valid", { schema: { body: { type: "object" } } }, async () => "");
    const routes = async (users) => {
      users.get("/posts/:post", async (request, reply) => reply.code(request.params.post === "0" ? 404 : 200).send());
      users.get("/busy", async () => Promise.reject(busy()));
      users.get("/bulk", async (request) => outturn.attemptOf(request).item(conflict) ?? "");
    };
    app.register(routes, { prefix: "/users/:id" });
    await app.ready();
    return app.server;
  },
  express(outturn, events) {
    const users = express.Router();
    users.get("/posts/:post", (request, response) => response.status(request.params.post === "0" ? 404 : 200).end());
    users.get("/busy", async () => Promise.reject(busy()));
    users.get("/bulk", (request, response) => response.end(outturn.attemptOf(request).item(conflict)));
    const app = express().set("env", "test").use(outturn.express);
    app.get("/hang", () => void events.emit("hang"));
    app.use("/users/:id", users);
    app.use("/orgs/:org", express.Router().use("/v2/users/:id", users));
    return createServer(app.use(outturn.expressErrors));
  },
  http(outturn, events) {
    const names = {
      hang: "get_hang_action",
      posts: "get_users_by_id_posts_by_post_action",
      busy: "get_users_by_id_busy_action",
      bulk: "get_users_by_id_bulk_action",
    };
    const wordOf = (request) => /hang|posts|busy|bulk/.exec(request.url)?.[0];
    const server = createServer((request, response) => {
      const word = wordOf(request);
      if (word === "hang") return events.emit("hang");
      if (word === "bulk") outturn.attemptOf(request).item(conflict);
      if (word === "busy") outturn.attemptOf(request).fail(busy());
      response.writeHead(word === "busy" ? 429 : !word || request.url.endsWith("/0") ? 404 : 200).end();
    });
    outturn.http(server, (request) => names[wordOf(request)]);
    return server;
  },
};

async function serve(kind) {
  const outturn = createOutturn({ gateway: [] });
  const events = new EventEmitter();
  const server = await services[kind](outturn, events);
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  const { port } = server.address();
  const get = async (path, init) => (await fetch(`http://127.0.0.1:${port}${path}`, init)).arrayBuffer();
  const requests = () =>
    outturn.recorder.counts().requests.map((row) => [row.action, row.status, row.outcome, row.reason, row.count]);
  return { outturn, events, server, port, get, requests };
}

describe.each(Object.keys(services))("%s", (kind) => {
  test("counts each request once under its route, never under an id", async () => {
    const { get, requests, outturn } = await serve(kind);
    const paths = [
      "/users/7/posts/1",
      "/users/a%20b/posts/2",
      "/users/7/posts/0",
      "/users/7/busy",
      "/users/7/bulk",
      "/nowhere/7",
    ];
    for (const path of paths) await get(path);
    await expect.poll(requests).toEqual([
      ["get_users_by_id_posts_by_post_action", 200, "success", undefined, 2],
      ["get_users_by_id_posts_by_post_action", 404, "success", "not_found", 1],
      ["get_users_by_id_busy_action", 429, "rejected", "busy", 1],
      ["get_users_by_id_bulk_action", 200, "partial", "item_failures", 1],
      ["unknown_action", 404, "client_error", "no_route", 1],
    ]);
    expect(outturn.recorder.counts().items).toMatchObject([
      { action: "get_users_by_id_bulk_action", index: "logs-*", status: 409, count: 1 },
    ]);
  });

  test("counts a reply that the server breaks off against the server", async () => {
    const { server, events, get, requests } = await serve(kind);
    server.prependListener("request", (_, response) => events.on("hang", () => response.destroy()));
    await expect(get("/hang")).rejects.toThrow();
    await expect.poll(requests).toEqual([["get_hang_action", 500, "server_error", "server_closed", 1]]);
  });

  test("counts a client that left, also for each request it had pipelined", async () => {
    const { port, events, requests } = await serve(kind);
    let arrived = 0;
    events.on("hang", () => arrived++);
    const socket = connect(port, "127.0.0.1");
    socket.write("GET /hang HTTP/1.1\r\nHost: x\r\n\r\n".repeat(20));
    await expect.poll(() => arrived).toBe(20);
    socket.resetAndDestroy();
    await expect.poll(requests).toEqual([["get_hang_action", 499, "client_error", "client_closed", 20]]);
  });
});

test("a Fastify route can name its action or opt out, and a failed validation has its reason", async () => {
  const { get, requests, outturn } = await serve("fastify");
  await get("/livez");
  await get("/named");
  await get("/valid", { method: "POST", body: "[]", headers: { "content-type": "application/json" } });
  await expect.poll(requests).toEqual([
    ["search_action", 200, "success", undefined, 1],
    ["post_valid_action", 400, "client_error", "fst_err_validation", 1],
  ]);
  expect(outturn.recorder.counts().requests[0].group).toBe("search");
});

test("nested Express mounts keep ids out of the name, even ids that look like the path", async () => {
  const { get, requests } = await serve("express");
  for (const [org, id] of [
    ["acme", "7"],
    ["2", "2"],
    ["orgs", "users"],
    ["v2", "v2"],
  ])
    await get(`/orgs/${org}/v2/users/${id}/posts/1`);
  await expect
    .poll(requests)
    .toEqual([["get_orgs_by_org_v2_users_by_id_posts_by_post_action", 200, "success", undefined, 4]]);
});

test("two hooks on one server count a request once", async () => {
  const { get, requests, outturn, server } = await serve("express");
  outturn.http(server);
  await get("/users/7/posts/1");
  await expect.poll(requests).toEqual([["get_users_by_id_posts_by_post_action", 200, "success", undefined, 1]]);
});

test("a reply that the server breaks off is its own error, not the client's", async () => {
  const outturn = createOutturn({ gateway: [] });
  const server = createServer((request, response) => {
    outturn.watch(request, response, "stream_action");
    response.write("half", () => response.destroy(new RangeError("source failed")));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close());
  await expect(fetch(`http://127.0.0.1:${server.address().port}`).then((reply) => reply.text())).rejects.toThrow();
  await expect
    .poll(() => outturn.recorder.counts().requests)
    .toMatchObject([{ status: 500, reason: "range_error", count: 1 }]);
});
