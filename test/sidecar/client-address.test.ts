import { describe, expect, test } from "vitest";
import { chain, get, post, repliesIn, reply, settingsOf, until } from "./wire.ts";

const PROXY = "PROXY TCP4 203.0.113.7 10.0.0.1 5000 9200\r\n";
const withHeaders = (headers) => `GET / HTTP/1.1\r\nHost: a\r\n${headers}\r\n`;
const from = (address) => withHeaders(`X-Forwarded-For: ${address}\r\n`);

describe("what the node receives, and that it is counted", () => {
  const balancer = { forwardedFor: true, proxyProtocol: ["127.0.0.0/8"] };
  test.each([
    ["a claimed address, by default", {}, from("1.1.1.1"), from("1.1.1.1")],
    [
      "claimed addresses, with forwardedFor",
      { forwardedFor: true },
      withHeaders("x-forwarded-for: 1.1.1.1\r\nX_Forwarded_For: 2.2.2.2\r\nConnection: X-Forwarded-For\r\n"),
      from("127.0.0.1"),
    ],
    ["a balancer's PROXY header", balancer, PROXY + from("1.1.1.1"), from("203.0.113.7")],
    ["a second PROXY header", balancer, PROXY + PROXY.replace("203", "1") + get("/"), from("203.0.113.7")],
    ["no PROXY header from a balancer's range", balancer, get("/"), from("127.0.0.1")],
    ["a stranger's PROXY header", { ...balancer, proxyProtocol: ["10.0.0.0/8"] }, PROXY + get("/"), from("127.0.0.1")],
    ["a PROXY header that is believed", { proxyProtocol: ["127.0.0.1"] }, PROXY + get("/"), get("/")],
    ["a PROXY header, by default", {}, PROXY + get("/"), PROXY + get("/")],
    [
      "an offer of HTTP/2",
      {},
      withHeaders("Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAMAAABk\r\n"),
      get("/"),
    ],
    [
      "an offer of HTTP/2 among others",
      {},
      withHeaders("connection: keep-alive, upgrade, http2-settings\r\nupgrade: H2C, websocket\r\n"),
      withHeaders("connection: keep-alive, upgrade\r\nupgrade: websocket\r\n"),
    ],
  ])("%s", async (_, settings, sent, received) => {
    const { client, upstream, sidecar } = await chain(settings);
    for (const piece of [sent.slice(0, 3), sent.slice(3, 50), sent.slice(50)]) await client.send(piece);
    const node = await upstream.accept();
    await node.receives(received);
    await node.send(reply(404));
    await client.receives(reply(404));
    expect(await sidecar.requests()).toEqual({ "main_action 404": 1 });
  });
});

test.each([
  ["a space before the colon", withHeaders("X-Forwarded-For : 1.1.1.1\r\n")],
  ["a folded line", withHeaders("X-Forwarded-For: a\r\n 1.1.1.1\r\n")],
  ["a bare CR", withHeaders("A: b\rX-Forwarded-For: 1.1.1.1\r\n")],
  ["two lengths", withHeaders("Content-Length: 0\r\nTransfer-Encoding: chunked\r\n")],
  ["an odd start line", "GET / http/1.1\r\nX-Forwarded-For: 1.1.1.1\r\n\r\n"],
  ["HTTP/2", "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"],
])("with forwardedFor, %s is answered 400 in its turn, and nothing from there on passes", async (_, request) => {
  const { client, upstream, sidecar } = await chain({ forwardedFor: true });
  await client.send(get("/") + request + from("1.1.1.1"));
  const node = await upstream.accept();
  await node.send(reply());
  await Promise.all([client.seesEnd(), node.seesEnd()]);
  expect([node.text, repliesIn(client.text).map(({ status }) => status)]).toEqual([from("127.0.0.1"), [200, 400]]);
  expect(await sidecar.tally("outturn_requests_total", ["status", "reason"])).toEqual({
    200: 1,
    "400 unreadable_request": 1,
  });
});

test("with forwardedFor, the sidecar answers an expectation, so that a body cannot become a request", async () => {
  const { client, upstream } = await chain({ forwardedFor: true });
  const [head] = post("/_bulk", "body", "Expect: 100-continue\r\n").split("body");
  await client.send(head);
  await client.receives("HTTP/1.1 100 Continue\r\n\r\n");
  await client.send("body");
  const node = await upstream.accept();
  await until(() => node.text).toMatch(/Content-Length: 4\r\nX-Forwarded-For: 127.0.0.1\r\n\r\nbody$/);
  expect(node.text).not.toMatch(/expect/i);
});

test.each(["10.0.0.0/33", "balancer", "10.0.0.0/", "::/129"])("%s is no address range", (range) => {
  expect(() => settingsOf({ upstream: "http://a", proxyProtocol: [range] })).toThrow("is not an address range");
});
