import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { credentials } from "@grpc/grpc-js";
import { describe, expect, test } from "vitest";
import { accessSettings, gatewaySettings, unguardedListeners } from "../../packages/gateway/src/settings/index.ts";
import { makeCertificates } from "../servers/certificates.js";
import { scratchFolder, spawnOutturn } from "../support/command.ts";
import { call, decode, openGateway, openListeners, post, send } from "./support.ts";

const access = { ingestToken: "s3cret-in", readToken: "s3cret-read", operateToken: "s3cret-op" };
const EMPTY = Buffer.alloc(0);
const STATS = "/_nodes/stats/rest_actions";
const bearer = (token) => ({ headers: token ? { authorization: `Bearer ${token}` } : {} });

describe("tokens", () => {
  test.each([
    [undefined, 401, 16, 401, undefined],
    ["s3cret-wrong", 401, 16, 401, undefined],
    ["s3cret-i", 401, 16, 401, undefined],
    ["s3cret-inn", 401, 16, 401, undefined],
    ["s3cret-in", 200, 0, 403, ["ingest"]],
    ["s3cret-read", 403, 7, 200, ["read"]],
    ["s3cret-op", 403, 7, 200, ["read", "operate"]],
  ])("%s sends with %i and gRPC code %i, and reads with %i", async (token, sending, code, reading, permissions) => {
    const gateway = await openListeners({ access });
    const sent = await post(gateway.http, EMPTY, bearer(token));
    const called = await call(gateway.grpc, EMPTY, { token });
    const read = await send(gateway.http + STATS, bearer(token));
    const asked = await send(`${gateway.http}/api/access`, bearer(token));
    expect([sent.status, called.code, read.status, asked.json().permissions]).toEqual([
      sending,
      code,
      reading,
      permissions,
    ]);
    expect(gateway.ingested).toHaveLength(sending === 200 ? 2 : 0);
    expect(JSON.stringify([sent.text(), called, read.text(), asked.text(), gateway.logged])).not.toContain("s3cret");
  });

  test("one token closes every route but the probes", async () => {
    const gateway = await openListeners({ access: { readToken: "r" } });
    const { paths } = (await send(`${gateway.http}/api/openapi.json`, bearer("r"))).json();
    const open = [];
    for (const [path, methods] of Object.entries({ ...paths, "/absent": { get: {} }, "/%61pi/nodes/": { head: {} } })) {
      for (const method of Object.keys(methods)) {
        const { status } = await send(gateway.http + path.replace(/\{\w+\}/g, "x"), { method });
        if (status !== 401) open.push(path);
      }
    }
    expect(Object.keys(paths).length).toBeGreaterThan(15);
    expect(open).toEqual(["/livez", "/readyz"]);
    expect(gateway.own("outturn.gateway.denied", { reason: "unauthenticated" })).toBeGreaterThan(15);
  });

  test("a refusal asks for a bearer token, in the encoding of the request", async () => {
    const answer = await post((await openListeners({ access })).http, EMPTY);
    expect([answer.headers["www-authenticate"], decode("Status", answer.body).code]).toEqual([
      'Bearer realm="outturn"',
      16,
    ]);
  });

  test("a token that is set twice has both rights, and the scheme may have any case", async () => {
    const { http } = await openListeners({ access: { ingestToken: "t", readToken: "t" } });
    const answer = await send(`${http}/api/access`, { headers: { authorization: "bearer t" } });
    expect(answer.json()).toEqual({ token_required: true, permissions: ["ingest", "read"] });
  });

  test("with none set, anyone may do anything", async () => {
    const answer = await (await openListeners()).get("/api/access");
    expect(answer).toEqual({ token_required: false, permissions: ["ingest", "read", "operate"] });
  });

  test.each(["/api/nodes?token=s3cret", "/absent?token=s3cret", "/%zz?token=s3cret"])(
    "%s is not echoed",
    async (path) => {
      const answer = await send((await openListeners()).http + path);
      expect(answer.json().status).toBeOneOf([400, 404]);
      expect(answer.text()).not.toContain("s3cret");
    },
  );

  test.each(["", "s3cret with space", "s3cret\n", 53_000])(
    "the setting %j is refused without being shown",
    (readToken) => {
      const { error } = accessSettings.safeParse({ readToken });
      expect(error.message).toContain("A token is");
      expect(error.message).not.toMatch(/s3cret|53000/);
    },
  );

  test.each([access, {}])("the local listener takes exports under a token, and serves nothing else", async (access) => {
    const gateway = await openListeners({ access, settings: { http: "off", grpc: "off" } });
    const { url, token } = await gateway.openLocal();
    const answers = [post(url, EMPTY, bearer(token)), post(url, EMPTY), send(url + STATS, bearer(token))];
    expect((await Promise.all(answers)).map(({ status }) => status)).toEqual([200, 401, 404]);
    expect([gateway.urls, token]).toEqual([{}, access.ingestToken ?? expect.stringMatching(/^.{43}$/)]);
  });
});

describe("listening beyond loopback", () => {
  test.each([
    [{}, {}, []],
    [{ http: "localhost:1", grpc: "[::1]:2" }, {}, []],
    [{ http: "127.8.0.1:1", grpc: "off" }, {}, []],
    [{ http: "0.0.0.0:1", grpc: "[::]:2" }, {}, ["http", "grpc"]],
    [{ grpc: "127.0.0.1.example:2" }, {}, ["grpc"]],
    [{ http: "0.0.0.0:1" }, { readToken: "r" }, []],
    [{ http: "0.0.0.0:1" }, { insecure: true }, []],
  ])("%j with %j is refused for %j", (settings, given, keys) => {
    const faults = unguardedListeners(gatewaySettings.parse(settings), accessSettings.parse(given));
    expect(faults.map(({ key }) => key)).toEqual(keys);
  });

  test("the gateway does not start, and says what to do", async () => {
    await expect(openGateway({ settings: { http: "0.0.0.0:0" } })).rejects.toMatchObject({
      code: "OUTTURN_CONFIG_INVALID",
      message: expect.stringMatching(/^gateway\.http: "0\.0\.0\.0".*--insecure/),
    });
  });
});

describe("a browser on the gateway's machine", () => {
  const own = "localhost:4318";
  test.each([
    ["another site", 403, { origin: "https://other.example", "sec-fetch-site": "cross-site" }],
    ["another port", 403, { host: own, origin: "http://localhost:3000", "sec-fetch-site": "same-site" }],
    ["another site's script tag", 403, { "sec-fetch-site": "cross-site", "sec-fetch-mode": "no-cors" }],
    [
      "another site's frame",
      403,
      { "sec-fetch-site": "cross-site", "sec-fetch-mode": "navigate", "sec-fetch-dest": "iframe" },
    ],
    ["another site, in an old browser", 403, { origin: "https://other.example" }],
    ["a sandboxed page", 403, { origin: "null" }],
    [
      "a rebound name",
      403,
      { host: "other.example:4318", origin: "http://other.example:4318", "sec-fetch-site": "same-origin" },
    ],
    ["a name that starts like localhost", 403, { host: "localhost.other.example" }],
    ["a name that starts like an address", 403, { host: "127.0.0.1.other.example" }],
    ["the console", 200, { host: own, origin: `http://${own}`, "sec-fetch-site": "same-origin" }],
    ["the console, in an old browser", 200, { host: own, origin: `http://${own}` }],
    ["the console behind a proxy", 200, { origin: "https://outturn.example", "sec-fetch-site": "same-origin" }],
    ["the address bar", 200, { host: "[::1]:4318", "sec-fetch-site": "none" }],
    ["a name in access.hosts", 200, { host: "Stats.Corp.Example.:8443" }],
  ])("from %s gets %i", async (_, status, headers) => {
    const gateway = await openListeners({ access: { hosts: ["*.corp.example"] } });
    const [read, sent] = [await send(gateway.http + STATS, { headers }), await post(gateway.http, EMPTY, { headers })];
    expect([read.status, sent.status, gateway.ingested.length]).toEqual([status, status, status === 200 ? 1 : 0]);
    expect(read.headers["access-control-allow-origin"]).toBeUndefined();
    expect(read.headers).toMatchObject({
      "cross-origin-resource-policy": "same-origin",
      "x-content-type-options": "nosniff",
    });
  });

  test("may follow a link from another site, but not submit its form", async () => {
    const { http } = await openListeners();
    const headers = { "sec-fetch-site": "cross-site", "sec-fetch-mode": "navigate", "sec-fetch-dest": "document" };
    expect([(await send(http + STATS, { headers })).status, (await post(http, EMPTY, { headers })).status]).toEqual([
      200, 403,
    ]);
  });

  test("may use any name once a token is needed", async () => {
    const { http } = await openListeners({ access });
    const headers = { host: "outturn.example", ...bearer(access.readToken).headers };
    expect((await send(http + STATS, { headers })).status).toBe(200);
  });
});

describe("TLS", () => {
  const grpcTls = (ca, client) =>
    credentials.createSsl(...[ca.cert, client?.key, client?.cert].map((pem) => (pem ? Buffer.from(pem) : null)));

  test("is on both listeners, and plain text is not served", async () => {
    const { ca, server } = await makeCertificates(scratchFolder());
    const gateway = await openListeners({ settings: { tls: { cert: server.certFile, key: server.keyFile } } });
    expect([gateway.http, gateway.grpc]).toEqual([expect.stringMatching(/^https:/), expect.stringMatching(/^https:/)]);
    expect((await post(gateway.http, EMPTY, { ca: ca.cert })).status).toBe(200);
    expect((await call(gateway.grpc, EMPTY, { tls: grpcTls(ca) })).code).toBe(0);
    await expect(post(gateway.http.replace("https", "http"), EMPTY)).rejects.toThrow();
    expect((await call(gateway.grpc, EMPTY)).code).toBe(14);
  });

  test("with a client CA, admits only the certificates that it signed", async () => {
    const [{ ca, server, client }, other] = await Promise.all([1, 2].map(() => makeCertificates(scratchFolder())));
    const tls = { cert: server.certFile, key: server.keyFile, clientCa: ca.certFile };
    const gateway = await openListeners({ settings: { tls } });
    const overHttp = (who) => post(gateway.http, EMPTY, { ca: ca.cert, cert: who?.cert, key: who?.key, agent: false });
    for (const stranger of [undefined, other.client]) {
      await expect(overHttp(stranger)).rejects.toThrow();
      expect((await call(gateway.grpc, EMPTY, { tls: grpcTls(ca, stranger) })).code).not.toBe(0);
    }
    expect(gateway.ingested).toEqual([]);
    expect((await overHttp(client)).status).toBe(200);
    expect((await call(gateway.grpc, EMPTY, { tls: grpcTls(ca, client) })).code).toBe(0);
  });

  test("a key that does not fit its certificate is a fault of the configuration", async () => {
    const { server, client } = await makeCertificates(scratchFolder());
    const cwd = scratchFolder();
    writeFileSync(
      join(cwd, "o.yaml"),
      JSON.stringify({ gateway: { http: 0, grpc: "off", tls: { cert: server.certFile, key: client.keyFile } } }),
    );
    for (const command of [["gateway"], ["validate", "--offline"]]) {
      const outturn = spawnOutturn([...command, "--config", "o.yaml"], { cwd });
      expect([await outturn.exited, outturn.stderr]).toEqual([
        2,
        expect.stringMatching(/gateway\.tls: .*another certificate's/),
      ]);
    }
  });
});

test("the console's files need no token, carry a strict policy, and are all that is served", async () => {
  const root = scratchFolder();
  const folder = join(root, "console");
  mkdirSync(join(folder, "assets"), { recursive: true });
  writeFileSync(join(folder, "index.html"), "<title>Outturn</title>");
  writeFileSync(join(folder, "assets", "app-1.js"), "run()");
  writeFileSync(join(folder, ".env"), "hidden");
  writeFileSync(join(root, "beside.txt"), "hidden");
  const { http } = await openListeners({ access, console: folder });

  const [page, script] = [await send(`${http}/?view=nodes`), await send(`${http}/assets/app-1.js`)];
  expect([page.text(), page.headers["content-type"]]).toEqual(["<title>Outturn</title>", "text/html; charset=utf-8"]);
  expect([script.text(), script.headers["content-type"]]).toEqual(["run()", "text/javascript; charset=utf-8"]);
  expect(page.headers["content-security-policy"]).toMatch(
    /^default-src 'none'; script-src 'self';.*frame-ancestors 'none'/,
  );
  expect((await send(`${http}/`, { headers: { "if-none-match": page.headers.etag } })).status).toBe(304);
  for (const path of ["/.env", "/../beside.txt", "/assets/..%2f..%2fbeside.txt"]) {
    expect((await send(http, { path, ...bearer(access.readToken) })).status).toBe(404);
  }
});
