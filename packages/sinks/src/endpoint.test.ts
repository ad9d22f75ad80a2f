import { writeFileSync } from "node:fs";
import { refreshWatchedFiles } from "@outturn/runtime";
import { uncompressSync } from "snappy";
import { describe, expect, test } from "vitest";
import { freePort, makeCertificates } from "../../../test/servers/index.js";
import { scratchFolder } from "../../../test/support/command.ts";
import { startProxy, stubEnv } from "../../../test/support/hosted.ts";
import { openSink, startReceiver } from "../../../test/support/sinks.ts";
import { Batches, counter } from "./contract/batches.ts";

const batch = () => new Batches().next([counter({}, 1, 2)]);
const basic = (text) => `Basic ${Buffer.from(text).toString("base64")}`;

describe.each([
  ["prometheus", "/api/v1/write", [429, 500, 502, 503, 504, 507], [400, 422]],
  ["otlp", "/v1/metrics", [429, 502, 503, 504], [400, 422, 500, 507]],
])("the %s sink", (type, path, passing, final) => {
  test.each([
    ["", { bearerToken: "t0k" }, "Bearer t0k"],
    ["", { basicAuth: { username: "u", password: "pä:ss" } }, basic("u:pä:ss")],
    ["u:p%40ss@", {}, basic("u:p@ss")],
    ["", { headers: { Authorization: "Own x" } }, "Own x"],
  ])("logs in with %s%j", async (login, settings, authorization) => {
    const { url, requests } = await startReceiver();
    await (await openSink({ type, url: url.replace("//", `//${login}`), ...settings })).send(batch());
    expect(requests).toMatchObject([{ path, headers: { authorization } }]);
  });

  test("adds the user's headers, which cannot replace the protocol's", async () => {
    const { url, requests } = await startReceiver();
    const headers = { "X-Scope-OrgID": "t", "Content-Type": "text/plain", "Content-Encoding": "br", "User-Agent": "x" };
    await (await openSink({ type, url: `${url}/own?a=1`, headers })).send(batch());
    expect(requests[0].path).toBe("/own?a=1");
    expect(requests[0].headers).toMatchObject({
      "x-scope-orgid": "t",
      "content-type": "application/x-protobuf",
      "content-encoding": type === "otlp" ? "gzip" : "snappy",
      "user-agent": expect.stringMatching(/^outturn\/\d/),
    });
  });

  test("retries what its protocol says, with Retry-After, and drops the rest", async () => {
    const receiver = await startReceiver();
    const sink = await openSink({ type, url: receiver.url });
    for (const status of [...passing, ...final]) {
      receiver.answer = () => ({ status, headers: { "retry-after": "7" }, body: "why\u001b" });
      await expect(sink.send(batch())).rejects.toMatchObject({
        message: expect.stringContaining(`answered ${status}: why\\u001b`),
        ...(passing.includes(status) ? { name: "Error", retryAfter: 7000 } : { name: "PermanentError" }),
      });
    }
  });

  test("shows a client certificate, and trusts only the CA that it is given", async () => {
    const { ca, server, client } = await makeCertificates(scratchFolder());
    const { url, requests } = await startReceiver(undefined, { ...server, ca: ca.cert, requestCert: true });
    const tls = { ca: ca.certFile, cert: client.certFile, key: client.keyFile };
    for (const lacking of [{ ca: tls.ca }, { ...tls, ca: undefined }]) {
      await expect((await openSink({ type, url, tls: lacking })).send(batch())).rejects.toThrow("did not answer");
    }
    await (await openSink({ type, url, tls })).send(batch());
    expect(requests.length).toBe(1);
  });

  test("takes up a CA and a client certificate that are replaced", async () => {
    const [old, next] = [await makeCertificates(scratchFolder()), await makeCertificates(scratchFolder())];
    const { url, requests } = await startReceiver(undefined, { ...next.server, ca: next.ca.cert, requestCert: true });
    const tls = { ca: old.ca.certFile, cert: old.client.certFile, key: old.client.keyFile };
    const sink = await openSink({ type, url, tls });
    await expect(sink.send(batch())).rejects.toThrow("did not answer");
    writeFileSync(tls.ca, next.ca.cert);
    writeFileSync(tls.cert, next.client.cert);
    writeFileSync(tls.key, next.client.key);
    await refreshWatchedFiles();
    await sink.send(batch());
    expect(requests.length).toBe(1);
  });

  test("keeps the secrets of its URL out of an error", async () => {
    const sink = await openSink({ type, url: `http://u:secret@127.0.0.1:${await freePort()}/?key=secret` });
    const { message } = await sink.send(batch()).catch((error) => error);
    expect(message).toContain("ECONNREFUSED");
    expect(message).not.toContain("secret");
  });
});

describe("redirects", () => {
  const secrets = { bearerToken: "t0k", headers: { "X-Api-Key": "k" } };

  test.each([301, 302, 307, 308])(
    "%i posts the same body again, with credentials for the same host only",
    async (status) => {
      const other = await startReceiver();
      const own = await startReceiver(({ path }) => ({
        status,
        headers: { location: path === "/b" ? `${other.url}/c` : "/b" },
      }));
      await (await openSink({ type: "otlp", url: `${own.url}/a`, ...secrets })).send(batch());
      const all = [...own.requests, ...other.requests];
      expect(all.map(({ path, headers }) => [path, headers.authorization, headers["x-api-key"]])).toEqual([
        ["/a", "Bearer t0k", "k"],
        ["/b", "Bearer t0k", "k"],
        ["/c", undefined, undefined],
      ]);
      expect(all[2]).toMatchObject({ body: all[0].body, headers: { "content-encoding": "gzip" } });
    },
  );

  test.each([
    [{ headers: { "content-type": "text/html; charset=utf-8" } }, "web page"],
    [{ status: 401 }, "Credentials go only"],
  ])("a redirect that ends in %j keeps the batch", async (answer, why) => {
    const other = await startReceiver(() => answer);
    const { url } = await startReceiver(() => ({ status: 302, headers: { location: other.url } }));
    const sent = (await openSink({ type: "prometheus", url, ...secrets })).send(batch());
    await expect(sent).rejects.toMatchObject({ name: "Error", message: expect.stringContaining(why) });
  });

  test("another host is not shown the client certificate", async () => {
    const { ca, server, client } = await makeCertificates(scratchFolder());
    const other = await startReceiver(undefined, { ...server, ca: ca.cert, requestCert: true });
    const own = await startReceiver(() => ({ status: 307, headers: { location: other.url } }), server);
    const tls = { ca: ca.certFile, cert: client.certFile, key: client.keyFile };
    await expect((await openSink({ type: "otlp", url: own.url, tls })).send(batch())).rejects.toThrow(other.url);
    expect(other.requests).toEqual([]);
  });
});

describe("a proxy", () => {
  test("is handed plain HTTP, and tunnels HTTPS under the sink's own trust", async () => {
    const { ca, server } = await makeCertificates(scratchFolder());
    const [plain, secure, proxy] = [await startReceiver(), await startReceiver(undefined, server), await startProxy()];
    const settings = { type: "otlp", proxy: proxy.url.replace("//", "//u:p%40@"), tls: { ca: ca.certFile } };
    for (const { url, requests } of [plain, secure]) {
      await (await openSink({ ...settings, url })).send(batch());
      expect(requests.map(({ headers }) => headers["proxy-authorization"])).toEqual([undefined]);
    }
    expect(proxy.asked).toEqual([
      { method: "POST", url: `${plain.url}/v1/metrics`, login: basic("u:p@") },
      { method: "CONNECT", url: new URL(secure.url).host, login: basic("u:p@") },
    ]);
  });

  test.each([
    ["env", "", 1],
    ["env", "example.test,127.0.0.1", 0],
    [undefined, "", 0],
  ])("set to %s, with NO_PROXY=%s, gets %i requests", async (setting, except, count) => {
    const [{ url, requests }, proxy] = [await startReceiver(), await startProxy()];
    const lowerCase = { http_proxy: undefined, https_proxy: undefined, no_proxy: undefined };
    stubEnv({ ...lowerCase, HTTP_PROXY: new URL(proxy.url).host, HTTPS_PROXY: proxy.url, NO_PROXY: except });
    await (await openSink({ type: "otlp", url, proxy: setting })).send(batch());
    expect([requests.length, proxy.asked.length]).toEqual([1, count]);
  });
});

test("__replica__ is sent as an external label", async () => {
  const { url, requests } = await startReceiver();
  await (await openSink({ type: "prometheus", url, externalLabels: { __replica__: "a" } })).send(batch());
  expect(String(uncompressSync(requests[0].body))).toContain("\n\x0b__replica__\x12\x01a");
});
