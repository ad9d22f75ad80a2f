import { once } from "node:events";
import { createOutturn } from "@outturn/instrumentation";
import express from "express";
import { expect, onTestFinished, test } from "vitest";

const answer = (status) => (_request, response) => response.status(status).end();
const ok = answer(200);
const pass = (_request, _response, next) => next();
const routerWith = (path, handler, options) => express.Router(options).use(path, handler);

/** Posts to each path of the app that `mount` sets up, and gives what was counted. */
async function countsOf(mount, paths) {
  const outturn = createOutturn({ gateway: [] });
  const app = express().set("env", "test").use(outturn.express);
  mount(app, outturn);
  const server = app.use(outturn.expressErrors).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => server.close().closeAllConnections());
  for (const path of paths) {
    await (await fetch(`http://127.0.0.1:${server.address().port}${path}`, { method: "POST" })).arrayBuffer();
  }
  const total = () => outturn.recorder.counts().requests.reduce((sum, { count }) => sum + count, 0);
  await expect.poll(total).toBe(paths.length);
  return outturn.recorder.counts();
}

test.each([
  ["a middleware", (app) => app.use("/graphql", ok), ["/graphql", "/GraphQL/x/7?q", "/graphql/"], "post_graphql"],
  ["a list of paths", (app) => app.use(["/a", "/v2/b"], ok), ["/v2/b/c"], "post_v2_b"],
  ["an app", (app, o) => app.use("/a", express().use(o.express).use("/b", ok)), ["/a/b/c"], "post_a_b"],
  ["a parameter", (app) => app.use("/t/:tenant/rpc", ok), ["/t/a/rpc", "/t/b%2Fc/rpc/x"], "post_t_by_tenant_rpc"],
  ["a wildcard", (app) => app.use("/files/*path", ok), ["/files/a", "/files/b/c/d"], "post_files_by_path"],
  ["a group", (app) => app.use(/^\/raw\/(.*)/, ok), ["/raw/x", "/raw/y/z"], "post_raw_by_0"],
  ["ids with no group", (app) => app.use(/^\/u\/\w+/, ok), ["/u/7", "/u/9f3a1c"], "post_u_any"],
  [
    "merged parameters",
    (app) => app.use("/:org", routerWith("/graphql", ok, { mergeParams: true })),
    ["/a/graphql", "/ph/graphql"],
    "post_by_org_graphql",
  ],
  ["one passed through", (app) => app.use("/:lang", pass).use("/rpc", ok), ["/rpc"], "post_rpc"],
  [
    "a route behind one",
    (app) => app.use("/:lang", pass).use("/api", express.Router().post("/users", ok)),
    ["/api/users"],
    "post_api_users",
  ],
  ["a route before one", (app) => app.post("/a/:id", pass).use("/a", ok), ["/a/1"], "post_a_by_id"],
  ["no mount", (app) => app.use(ok), ["/a", "/b"], "unknown"],
])("the action under %s", async (_, mount, paths, name) => {
  const { requests } = await countsOf(mount, paths);
  expect(requests).toMatchObject([{ action: `${name}_action`, outcome: "success", count: paths.length }]);
});

test("a mount names its items and its errors", async () => {
  const failing = (outturn) => (request) => {
    outturn.attemptOf(request).item({ operation: "get", status: 409 });
    throw new RangeError("no");
  };
  const counts = await countsOf((app, outturn) => app.use("/api", routerWith("/rpc", failing(outturn))), ["/api/rpc"]);
  expect(counts).toMatchObject({
    requests: [{ action: "post_api_rpc_action", status: 500, reason: "range_error" }],
    items: [{ action: "post_api_rpc_action", status: 409 }],
  });
});

test("a 404 under a mount is no success", async () => {
  const { requests } = await countsOf((app) => app.use("/a", pass).use("/b", answer(404)), ["/a/x", "/b/x"]);
  expect(requests).toMatchObject([{ action: "unknown_action", outcome: "client_error", reason: "no_route", count: 2 }]);
});

test("a name that the program gave stays", async () => {
  const naming = (outturn) => (request, _response, next) => next(outturn.attemptOf(request).name("mine"));
  const { requests } = await countsOf((app, outturn) => app.use("/a", naming(outturn)).use("/a/b", ok), ["/a/b"]);
  expect(requests).toMatchObject([{ action: "mine" }]);
});

test("mounts past the hundredth are unknown, and the known ones and the routes keep their names", async () => {
  const paths = Array.from({ length: 105 }, (_, n) => `/x${n.toString(36)}`);
  const mount = (app) => app.post("/route", ok).use(/^\/x\w+/, ok);
  const { requests } = await countsOf(mount, [...paths, "/x0", "/route"]);
  const counts = Object.fromEntries(requests.map(({ action, count }) => [action, count]));
  expect(requests).toHaveLength(102);
  expect(counts).toMatchObject({ unknown_action: 5, post_x0_action: 2, post_route_action: 1 });
});
