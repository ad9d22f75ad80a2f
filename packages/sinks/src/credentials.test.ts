import { createHash } from "node:crypto";
import { rmSync, writeFileSync } from "node:fs";
import aws4 from "aws4";
import { beforeAll, describe, expect, test } from "vitest";
import { fileWith, isolateAws, startProxy } from "../../../test/support/hosted.ts";
import { openSink, startReceiver } from "../../../test/support/sinks.ts";
import { Batches, counter } from "./contract/batches.ts";

const batch = () => new Batches().next([counter({}, 1, 2)]);
const sigv4 = { region: "eu-west-1" };

/** What aws4, which shares no code with AWS's signer, makes of the request as it arrived. */
function signatureOf({ path, headers, body }, credentials, service = "aps") {
  const names = /SignedHeaders=([^,]+)/.exec(headers.authorization)[1].split(";");
  const signed = Object.fromEntries(names.map((name) => [name, headers[name]]));
  const request = { ...sigv4, service, method: "POST", path, body, headers: signed, doNotModifyHeaders: true };
  const signer = new aws4.RequestSigner(request, credentials);
  signer.datetime = headers["x-amz-date"];
  expect(headers["x-amz-content-sha256"]).toBe(createHash("sha256").update(body).digest("hex"));
  return signer.authHeader();
}

beforeAll(() => import("@outturn/runtime/aws"), 60_000);

describe.each(["prometheus", "otlp"])("the %s sink", (type) => {
  test.each([
    ["token", (file) => ({ bearerTokenFile: file }), (secret) => `Bearer ${secret}`],
    [
      "password",
      (file) => ({ basicAuth: { username: "u", passwordFile: file } }),
      (secret) => `Basic ${btoa(`u:${secret}`)}`,
    ],
  ])(
    "follows a file's %s, and keeps the last one while the file is missing or empty",
    async (_, settingsOf, headerOf) => {
      const { url, requests } = await startReceiver();
      const file = fileWith("first\n");
      const sink = await openSink({ type, url, ...settingsOf(file) });
      await sink.send(batch());
      for (const spoil of [() => rmSync(file), () => writeFileSync(file, "")]) {
        spoil();
        await sink.send(batch());
      }
      writeFileSync(file, "second\r\n");
      await sink.send(batch());
      expect(requests.map(({ headers }) => headers.authorization)).toEqual(
        ["first", "first", "first", "second"].map(headerOf),
      );
    },
  );

  test.each(["/workspaces/ws-1/api/v1/remote_write", "/a%20b/ü:x?z=1&a=b%2Fc&a=%20&empty="])(
    "signs a request to %s as an independent signer does",
    async (path) => {
      isolateAws({ AWS_ACCESS_KEY_ID: "AKID", AWS_SECRET_ACCESS_KEY: "key", AWS_SESSION_TOKEN: "session" });
      const { url, requests } = await startReceiver();
      const settings = { sigv4: { ...sigv4, service: "osis" }, headers: { "X-Own": "a  b" } };
      await (await openSink({ type, url: url + path, ...settings })).send(batch());
      const [request] = requests;
      expect(request.headers["x-amz-security-token"]).toBe("session");
      expect(request.headers.authorization).toMatch(/SignedHeaders=.*;host;x-amz-content-sha256;x-amz-date;/);
      expect(request.headers.authorization).toBe(
        signatureOf(request, { accessKeyId: "AKID", secretAccessKey: "key" }, "osis"),
      );
    },
  );
});

test("AWS credentials are awaited, and their file is read again after a refusal", async () => {
  const file = fileWith("");
  isolateAws({ AWS_SHARED_CREDENTIALS_FILE: file });
  const receiver = await startReceiver(({ headers }) => ({
    status: headers.authorization.includes("=NEW/") ? 200 : 403,
  }));
  const sink = await openSink({ type: "otlp", url: receiver.url, sigv4 });
  await expect(sink.send(batch())).rejects.toMatchObject({
    name: "Error",
    message: expect.stringContaining("no AWS credentials"),
  });
  const rotate = (id) => writeFileSync(file, `[default]\naws_access_key_id = ${id}\naws_secret_access_key = key\n`);
  rotate("OLD");
  await expect(sink.send(batch())).rejects.toThrow("403");
  rotate("NEW");
  await sink.send(batch());
  // The second is the empty request that follows a refusal of the sender.
  expect(receiver.requests.map(({ status }) => status)).toEqual([403, 200, 200]);
});

test.each([false, true])("a web identity is exchanged at STS once, with a proxy: %s", async (proxied) => {
  const expiration = new Date(Date.now() + 3_600_000).toISOString();
  const body = `<AssumeRoleWithWebIdentityResponse><AssumeRoleWithWebIdentityResult><Credentials>
    <AccessKeyId>ROLE</AccessKeyId><SecretAccessKey>key</SecretAccessKey><SessionToken>session</SessionToken>
    <Expiration>${expiration}</Expiration>
    </Credentials></AssumeRoleWithWebIdentityResult></AssumeRoleWithWebIdentityResponse>`;
  const [sts, receiver, proxy] = [await startReceiver(() => ({ body })), await startReceiver(), await startProxy()];
  isolateAws({
    AWS_ENDPOINT_URL: sts.url,
    AWS_ENDPOINT_URL_STS: sts.url,
    AWS_ROLE_ARN: "arn:aws:iam::123456789012:role/outturn",
    AWS_WEB_IDENTITY_TOKEN_FILE: fileWith("pod-token"),
  });
  const sink = await openSink({ type: "otlp", url: receiver.url, sigv4, proxy: proxied ? proxy.url : undefined });
  await sink.send(batch());
  await sink.send(batch());
  expect(sts.requests.map((request) => new URLSearchParams(String(request.body)).get("WebIdentityToken"))).toEqual([
    "pod-token",
  ]);
  const last = receiver.requests[1];
  expect(last.headers.authorization).toBe(signatureOf(last, { accessKeyId: "ROLE", secretAccessKey: "key" }));
  expect(proxy.asked.map(({ url }) => new URL(url).origin)).toEqual(
    proxied ? [sts.url, receiver.url, receiver.url] : [],
  );
});
