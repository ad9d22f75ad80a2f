import { describe, expect, test } from "vitest";
import { freePort, makeCertificates } from "../../../test/servers/index.js";
import { scratchFolder } from "../../../test/support/command.ts";
import { openSink, startReceiver } from "../../../test/support/sinks.ts";
import { Batches, counter } from "./contract/batches.ts";

const batch = () => new Batches().next([counter({}, 1, 2)]);
const basic = (text) => `Basic ${Buffer.from(text).toString("base64")}`;

describe.each([
  ["prometheus", "/api/v1/write", [429, 500, 502, 503, 504, 507], [400, 401, 404]],
  ["otlp", "/v1/metrics", [429, 502, 503, 504], [400, 401, 404, 500, 507]],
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

  test("keeps the secrets of its URL out of an error", async () => {
    const sink = await openSink({ type, url: `http://u:secret@127.0.0.1:${await freePort()}/?key=secret` });
    const { message } = await sink.send(batch()).catch((error) => error);
    expect(message).toContain("ECONNREFUSED");
    expect(message).not.toContain("secret");
  });
});
