import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { createServer as createHttpsServer, get as getHttps } from "node:https";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { connect, createServer } from "node:tls";
import { afterAll, expect, test } from "vitest";
import { makeCertificates } from "../servers/certificates.js";
import { dial, get, peer, post, rawUpstream, reply, serve, sidecarWith, until } from "./wire.ts";

const folder = mkdtempSync(join(tmpdir(), "outturn-test-"));
afterAll(() => rmSync(folder, { recursive: true }));
const { ca, server, client: identity } = await makeCertificates(folder);
const listenerTls = { cert: server.certFile, key: server.keyFile };
const mutualTls = { ca: ca.certFile, cert: identity.certFile, key: identity.keyFile };
const demanding = { cert: server.cert, key: server.key, ca: ca.cert, requestCert: true, allowHalfOpen: true };

async function dialTls(url, options = {}) {
  const socket = connect({ host: "127.0.0.1", port: new URL(url).port, ca: ca.cert, allowHalfOpen: true, ...options });
  const end = peer(socket);
  await once(socket, "secureConnect").catch(() => {});
  return end;
}

test("TLS with client certificates on both sides carries large bodies and a half-close", async () => {
  const upstream = await rawUpstream(createServer(demanding), "https");
  const sidecar = await sidecarWith({
    upstream: upstream.url,
    upstreamTls: { ...mutualTls, servername: "localhost" },
    tls: { ...listenerTls, clientCa: ca.certFile },
  });
  const body = JSON.stringify({ numbers: Array.from({ length: 400_000 }, (_, n) => n) });
  const client = await dialTls(sidecar.urls.listen, { cert: identity.cert, key: identity.key });
  client.socket.end(post("/_search", body));
  const node = await upstream.accept();
  await node.seesEnd();
  expect([node.socket.servername, node.socket.getPeerCertificate().subject.CN]).toEqual([
    "localhost",
    "outturn-test-client",
  ]);
  node.socket.end(reply(200, body));
  await client.seesEnd();
  expect([node.text === post("/_search", body), client.text === reply(200, body)]).toEqual([true, true]);
  expect(await sidecar.requests()).toEqual({ "search_action 200": 1 });
  expect(sidecar.urls.listen).toMatch(/^https:/);
});

test("a client without the demanded certificate, or without TLS, never reaches the upstream", async () => {
  const upstream = await rawUpstream();
  const sidecar = await sidecarWith({ upstream: upstream.url, tls: { ...listenerTls, clientCa: ca.certFile } });
  for (const client of [await dialTls(sidecar.urls.listen), await dial(sidecar.urls.listen)]) {
    await client.send(get("/"));
    await until(() => client.ended || client.error !== undefined).toBe(true);
  }
  await until(() => sidecar.tally("outturn_sidecar_faults_total", ["kind"])).toEqual({ tls_handshake: 2 });
  expect(upstream.waiting).toEqual([]);
});

test("a balancer's check, with or without a PROXY header, is no failed handshake", async () => {
  const sidecar = await sidecarWith({
    upstream: (await rawUpstream()).url,
    tls: listenerTls,
    proxyProtocol: ["127.0.0.1"],
  });
  for (const sent of ["", "PROXY UNKNOWN\r\n"]) {
    for (const leave of ["end", "resetAndDestroy"]) {
      const check = await sidecar.dial();
      await check.send(sent);
      // By now the sidecar has read what was sent.
      await sidecar.requests();
      check.socket[leave]();
    }
  }
  await (await sidecar.dial()).send(get("/"));
  await until(() => sidecar.log.lines.at(-1).message).toContain("It speaks plain HTTP");
  expect(await sidecar.tally("outturn_sidecar_faults_total", ["kind"])).toEqual({ tls_handshake: 1 });
});

test.each([
  ["an unknown CA", undefined, /certificate/, "--upstream-ca"],
  ["another name", { ...mutualTls, servername: "elsewhere.test" }, /altnames/, "sidecar.upstreamTls.servername"],
])("an upstream certificate of %s gives 502, and the upstream no byte", async (_, upstreamTls, cause, remedy) => {
  const received = [];
  const node = createServer(demanding, (socket) =>
    socket.on("data", (bytes) => received.push(bytes)).on("error", () => {}),
  );
  const sidecar = await sidecarWith({ upstream: await serve(node, "https"), upstreamTls });
  expect((await (await fetch(sidecar.urls.listen)).json()).error.type).toBe("upstream_unreachable");
  expect(sidecar.log.lines.find((line) => line.message.includes("unreachable"))).toMatchObject({
    cause: expect.stringMatching(cause),
    message: expect.stringContaining(remedy),
  });
  expect(received).toEqual([]);
});

test("the probes can have a client certificate that clients' requests do not get", async () => {
  const node = createHttpsServer({ ...demanding, rejectUnauthorized: false }, (request, response) => {
    response.end(JSON.stringify({ name: "n1", cluster_name: request.socket.authorized ? "trusted" : "anonymous" }));
  });
  const upstream = await serve(node, "https");
  const tls = { upstreamTls: { ca: ca.certFile }, probe: { tls: mutualTls } };
  const sidecar = await sidecarWith({ upstream, cluster: undefined, ...tls });
  expect((await (await fetch(sidecar.urls.listen)).json()).cluster_name).toBe("anonymous");
  await until(() => sidecar.series("target_info")).toMatchObject([{ service_name: "trusted" }]);
});

test("the admin listener takes TLS, and an unfinished handshake does not hold up a shutdown", async () => {
  const upstream = await rawUpstream();
  const sidecar = await sidecarWith({ upstream: upstream.url, tls: listenerTls, adminTls: listenerTls });
  const mute = await dial(sidecar.urls.listen);
  const [answer] = await once(getHttps(`${sidecar.urls.admin}/livez`, { ca: ca.cert }), "response");
  expect(answer.resume().statusCode).toBe(200);
  await sidecar.close();
  await mute.seesEnd();
});
