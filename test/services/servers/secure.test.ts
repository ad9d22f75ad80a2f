import { once } from "node:events";
import { request } from "node:https";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { connect } from "node:tls";
import { afterAll, beforeAll, expect, test } from "vitest";
import { basicAuth, makeCertificates, startSecureOpenSearch } from "../../servers/index.js";

const admin = { username: "admin", password: "pässword" };
const writer = { username: "writer", password: "other", forbidden: ["/_cluster/.*"] };

let node: Awaited<ReturnType<typeof startSecureOpenSearch>>;
let tls = {};
beforeAll(async () => {
  node = await startSecureOpenSearch({ users: [admin, writer], clientAuth: true });
  const { ca, client } = node.certificates;
  tls = { ca: ca.cert, cert: client.cert, key: client.key };
});
afterAll(() => node?.close());

async function get(path, user, options) {
  const headers = user ? { authorization: basicAuth(user) } : {};
  const [reply] = await once(request(node.url + path, { agent: false, headers, ...tls, ...options }).end(), "response");
  return { status: reply.statusCode, challenge: reply.headers["www-authenticate"], body: await text(reply) };
}

test("it demands a password, forbids paths to a user, and takes a new password", async () => {
  expect(await get("/")).toMatchObject({ status: 401, challenge: expect.stringMatching(/^Basic /) });
  expect((await get("/_cluster/health", admin)).status).toBe(200);
  expect((await get("/", writer)).status).toBe(200);
  const forbidden = await get("/_cluster/health", writer);
  expect([forbidden.status, JSON.parse(forbidden.body).error.type]).toEqual([403, "security_exception"]);

  const renewed = { ...admin, password: "second" };
  await node.setUsers([renewed]);
  expect([(await get("/_cat", admin)).status, (await get("/_cat", renewed)).status]).toEqual([401, 200]);
  expect(node.refusals()).toEqual(["401 GET /", "403 GET /_cluster/health", "401 GET /_cat"]);
});

test("it offers HTTP/2, demands a client certificate, and takes a new certificate", async () => {
  const { hostname: host, port } = new URL(node.url);
  const socket = connect({ host, port: Number(port), ALPNProtocols: ["h2"], ...tls });
  await once(socket, "secureConnect");
  expect(socket.alpnProtocol).toBe("h2");
  socket.destroy();
  await expect(get("/", admin, { cert: undefined, key: undefined })).rejects.toThrow();

  const other = await makeCertificates(join(node.dir, "other"));
  await node.setCertificate(other.server);
  await expect(get("/")).rejects.toThrow(/certificate/);
  expect((await get("/", undefined, { ca: other.ca.cert })).status).toBe(401);
});
