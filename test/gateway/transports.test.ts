import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { connect } from "node:http2";
import { connect as connectTcp } from "node:net";
import { gzipSync } from "node:zlib";
import { OutturnError } from "@outturn/model";
import { describe, expect, onTestFinished, test } from "vitest";
import {
  begin,
  call,
  counter,
  decode,
  EXPORT_METHOD,
  exportOf,
  openListeners,
  post,
  protobufOf,
  send,
} from "./support.ts";

const request = exportOf("prod", "n1", [counter("jobs", [[{ queue: "mail" }, 3]])]);
const bytes = protobufOf(request);
const GZIP = { headers: { "content-encoding": "gzip" } };
const PROTOBUF = { "content-type": "application/x-protobuf" };
const SMALL = { receive: { maxSize: "1mb", maxBuffered: "2mb" } };
const MB = 2 ** 20;

const failing = (error) => ({ backend: { ingest: () => Promise.reject(error) } });
const answering = (receipt) => ({ backend: { ingest: async () => receipt } });

/** A ledger that holds every export until it is let go. */
function holding() {
  const held = [];
  const ingest = () => new Promise((resolve) => held.push(() => resolve({ rejectedPoints: 0, message: "" })));
  const letGo = () => {
    for (const resolve of held.splice(0)) resolve();
  };
  return { backend: { ingest }, held, letGo };
}

describe("OTLP over HTTP", () => {
  test.each([
    ["protobuf", bytes, {}, "application/x-protobuf", ""],
    ["protobuf in gzip", gzipSync(bytes), GZIP, "application/x-protobuf", ""],
    [
      "protobuf in two gzip members",
      Buffer.concat([bytes.subarray(0, 9), bytes.subarray(9)].map((part) => gzipSync(part))),
      GZIP,
      "application/x-protobuf",
      "",
    ],
    ["protobuf in chunks", bytes, { headers: { "transfer-encoding": "chunked" } }, "application/x-protobuf", ""],
    ["JSON", request, {}, "application/json", "{}"],
    [
      "JSON with a charset",
      request,
      { headers: { "content-type": "Application/JSON; charset=utf-8" } },
      "application/json",
      "{}",
    ],
    [
      "JSON in gzip",
      gzipSync(JSON.stringify(request)),
      { headers: { ...GZIP.headers, "content-type": "application/json" } },
      "application/json",
      "{}",
    ],
  ])("takes %s, and answers 200 in kind", async (_, body, options, type, text) => {
    const gateway = await openListeners();
    const answer = await post(gateway.http, body, options);
    expect([answer.status, answer.headers["content-type"], answer.text()]).toEqual([200, type, text]);
    const read = (sent) => decode("ExportMetricsServiceRequest", sent);
    expect(gateway.ingested.map(read)).toEqual([read(bytes)]);
    expect(gateway.own("outturn.gateway.exports", { transport: "http", result: "accepted" })).toBe(1);
  });

  test.each([[Buffer.alloc(0)], ["{}"]])("an export with no data succeeds", async (body) => {
    expect((await post((await openListeners()).http, body)).status).toBe(200);
  });

  test.each([
    [{ rejectedPoints: 2, message: "no time" }, "2"],
    [{ rejectedPoints: 0, message: "no time" }, "0"],
  ])("tells of a partial success or a warning", async (receipt, rejectedDataPoints) => {
    const { http } = await openListeners(answering(receipt));
    expect((await post(http, request)).json()).toEqual({
      partialSuccess: { rejectedDataPoints, errorMessage: "no time" },
    });
    const { partialSuccess } = decode("ExportMetricsServiceResponse", (await post(http, bytes)).body);
    expect({ rejectedDataPoints: "0", ...partialSuccess }).toEqual({ rejectedDataPoints, errorMessage: "no time" });
  });

  test("bounds the message of a partial success", async () => {
    const { http } = await openListeners(answering({ rejectedPoints: 1, message: "x".repeat(MB) }));
    expect((await post(http, bytes)).body.length).toBeLessThan(2100);
  });

  test.each([
    [new OutturnError("OUTTURN_INPUT_UNDECODABLE", "cut short"), 400, 3, "cut short", undefined],
    [new OutturnError("OUTTURN_UNAVAILABLE", "disk full"), 503, 14, "disk full", "1"],
    [new TypeError("inner detail"), 503, 14, "The gateway failed. Its log says why.", "1"],
  ])("answers %s with a Status in the request's encoding", async (error, status, code, message, retryAfter) => {
    const { http, logged } = await openListeners(failing(error));
    const [binary, json] = [await post(http, bytes), await post(http, request)];
    expect([binary.status, binary.headers["retry-after"], json.status]).toEqual([status, retryAfter, status]);
    expect(binary.headers["content-type"]).toBe("application/x-protobuf");
    expect([decode("Status", binary.body), json.json()]).toEqual([
      { code, message },
      { code, message },
    ]);
    expect(logged).toEqual([expect.objectContaining({ cause: error.message })]);
  });

  test.each([
    ["broken JSON", "{", {}, 400, "at character 1"],
    ["broken gzip", "{}", GZIP.headers, 400, "not gzip"],
    [
      "half of a gzip stream",
      gzipSync("{}").subarray(0, 14),
      { ...GZIP.headers, "content-type": "application/json" },
      400,
      "not gzip",
    ],
    ["deep nesting", `{"a":${"[".repeat(MB / 2)}`, {}, 400, "nested"],
    ["another media type", "{}", { "content-type": "text/plain" }, 415, '"text/plain"'],
    ["no media type", "{}", { "content-type": "" }, 415, "application/x-protobuf"],
    ["a malformed media type", "{}", { "content-type": "json" }, 415, '"json"'],
    ["another compression", "{}", { "content-encoding": "br" }, 415, '"br"'],
  ])("refuses %s", async (_, body, headers, status, message) => {
    const gateway = await openListeners();
    const answer = await post(gateway.http, body, { headers });
    expect([answer.status, answer.json().message]).toEqual([status, expect.stringContaining(message)]);
    expect([gateway.ingested, gateway.own("outturn.gateway.buffered")]).toEqual([[], 0]);
  });

  test("names the method that the path takes", async () => {
    const answer = await send(`${(await openListeners()).http}/v1/metrics`);
    expect([answer.status, answer.headers.allow]).toEqual([405, "POST"]);
  });

  test("refuses more than 64 MiB on its announcement, before the body", async () => {
    const { http } = await openListeners();
    const headers = { ...PROTOBUF, "content-length": 64 * MB + 1 };
    const { request, answer } = begin(`${http}/v1/metrics`, { method: "POST", headers });
    request.flushHeaders();
    expect((await answer).status).toBe(413);
    request.destroy();
  });

  test("stops inflating at 64 MiB", async () => {
    const gateway = await openListeners();
    const tenGigabytes = Buffer.concat(Array(10_240).fill(gzipSync(Buffer.alloc(MB))));
    const answer = await post(gateway.http, tenGigabytes, GZIP);
    expect([answer.status, decode("Status", answer.body).message]).toEqual([413, expect.stringContaining("67108864")]);
    expect(gateway.own("outturn.gateway.exports", { result: "too_large" })).toBe(1);
  });

  test.each([
    ["plain", (body) => body, {}],
    ["in chunks", (body) => body, { headers: { "transfer-encoding": "chunked" } }],
    ["in gzip", gzipSync, GZIP],
  ])(
    "the size limit is exact for a body sent %s, and a sender far past it still gets its answer",
    async (_, pack, options) => {
      const gateway = await openListeners({ settings: SMALL });
      const statuses = [];
      for (const size of [MB + 1, 20 * MB, MB])
        statuses.push((await post(gateway.http, pack(Buffer.alloc(size, 7)), options)).status);
      expect(statuses).toEqual([413, 413, 200]);
      expect(gateway.ingested.map((body) => body.equals(Buffer.alloc(MB, 7)))).toEqual([true]);
    },
  );

  test("a sender that stalls is told to retry, and one that leaves holds nothing", async () => {
    const gateway = await openListeners({ settings: { receive: { timeout: "300ms" } } });
    const [stalls, leaves] = [1, 2].map(() =>
      begin(`${gateway.http}/v1/metrics`, { method: "POST", headers: { ...PROTOBUF, "content-length": 1000 } }),
    );
    stalls.request.write(bytes.subarray(0, 10));
    leaves.request.write(bytes, () => leaves.request.destroy());
    await expect(leaves.answer).rejects.toThrow();
    expect((await stalls.answer).status).toBe(503);
    stalls.request.destroy();
    await expect.poll(() => gateway.own("outturn.gateway.buffered")).toBe(0);
    expect(gateway.ingested).toEqual([]);
  });
});

describe("OTLP over gRPC", () => {
  /** One call from raw bytes, for what a real client will not send. Resolves with the head of the answer. */
  async function rawCall(url, body, headers = {}) {
    const session = connect(url);
    onTestFinished(() => session.destroy());
    const head = { ":method": "POST", ":path": EXPORT_METHOD, "content-type": "application/grpc", ...headers };
    return (await once(session.request(head).end(body), "response"))[0];
  }

  test.each([
    ["plain", bytes, false],
    ["in gzip", bytes, true],
    ["with no data", Buffer.alloc(0), false],
    ["of more than gRPC's usual 4 MiB", randomBytes(5 * MB), false],
  ])("takes an export %s", async (_, message, gzip) => {
    const gateway = await openListeners();
    expect(await call(gateway.grpc, message, { gzip })).toEqual({ code: 0, response: {} });
    expect(gateway.ingested.map((body) => body.equals(message))).toEqual([true]);
    expect(gateway.own("outturn.gateway.exports", { transport: "grpc", result: "accepted" })).toBe(1);
  });

  test("tells of a partial success", async () => {
    const { grpc } = await openListeners(answering({ rejectedPoints: 2, message: "no time" }));
    expect((await call(grpc, bytes)).response).toEqual({
      partialSuccess: { rejectedDataPoints: "2", errorMessage: "no time" },
    });
  });

  test.each([
    [new OutturnError("OUTTURN_INPUT_UNDECODABLE", "100% «cut»\nshort"), 3, "100% «cut»\nshort"],
    [new OutturnError("OUTTURN_UNAVAILABLE", "half \ud83d"), 14, "half \ufffd"],
    [new TypeError("inner detail"), 14, "The gateway failed. Its log says why."],
  ])("gives the code for failure %#", async (error, code, message) => {
    expect(await call((await openListeners(failing(error))).grpc, bytes)).toEqual({ code, message });
  });

  test.each([false, true])("the size limit is exact and final, with gzip %s", async (gzip) => {
    const { grpc } = await openListeners({ settings: SMALL });
    const codes = [];
    for (const size of [MB + 1, 20 * MB, MB]) codes.push((await call(grpc, Buffer.alloc(size), { gzip })).code);
    expect(codes).toEqual([8, 8, 0]);
  });

  test("another service is unimplemented", async () => {
    const method = "/opentelemetry.proto.collector.trace.v1.TraceService/Export";
    expect((await call((await openListeners()).grpc, bytes, { method })).code).toBe(12);
  });

  test.each([
    ["no message", [], {}, "14"],
    ["half a prefix", [0, 0], {}, "14"],
    ["a message that is cut short", [0, 0, 0, 0, 4, 10, 0], {}, "14"],
    ["a second message", [0, 0, 0, 0, 0, 0, 0, 0, 0, 0], {}, "3"],
    ["an unnamed compression", [1, 0, 0, 0, 1, 0], {}, "3"],
    ["another compression", [1, 0, 0, 0, 1, 0], { "grpc-encoding": "snappy" }, "12"],
    ["another media type", [0, 0, 0, 0, 0], { "content-type": "text/plain" }, "12"],
  ])("refuses a call with %s", async (_, body, headers, code) => {
    const gateway = await openListeners();
    expect((await rawCall(gateway.grpc, Buffer.from(body), headers))["grpc-status"]).toBe(code);
    expect(gateway.ingested).toEqual([]);
  });

  test("a call that is cancelled, while it is read or kept, holds nothing and harms no other", async () => {
    const ledger = holding();
    const gateway = await openListeners(ledger);
    const session = connect(gateway.grpc);
    const head = { ":method": "POST", ":path": EXPORT_METHOD, "content-type": "application/grpc" };
    const open = () => session.request(head).on("error", () => {});
    open().write(Buffer.from([0, 0, 0, 0, 4, 10, 0]));
    open().end(Buffer.alloc(5));
    await expect.poll(() => ledger.held.length).toBe(1);
    session.destroy();
    await expect.poll(() => gateway.own("outturn.gateway.exports", { result: "incomplete" })).toBe(1);
    const next = call(gateway.grpc, bytes);
    await expect.poll(() => ledger.held.length).toBe(2);
    ledger.letGo();
    expect([(await next).code, gateway.own("outturn.gateway.buffered")]).toEqual([0, 0]);
  });
});

test("many large exports share one budget: the rest are told to retry, and then get in", async () => {
  const ledger = holding();
  const gateway = await openListeners({ ...ledger, settings: SMALL });
  const large = Buffer.alloc(MB);
  const senders = [
    async () => (await post(gateway.http, large)).status,
    async () => (await post(gateway.http, gzipSync(large), GZIP)).status,
    async () => ({ 0: 200, 14: 503 })[(await call(gateway.grpc, large, { gzip: true })).code],
  ];
  const statuses = [];
  const all = Array.from({ length: 24 }, async (_, n) => statuses.push(await senders[n % 3]()));
  await expect.poll(() => statuses.length + ledger.held.length).toBe(24);
  expect(ledger.held.length).toBeOneOf([1, 2]);
  expect(new Set(statuses)).toEqual(new Set([503]));
  expect(gateway.own("outturn.gateway.buffered")).toBe(ledger.held.length * MB);
  ledger.letGo();
  await Promise.all(all);

  const retry = senders[0]();
  await expect.poll(() => ledger.held.length).toBe(1);
  ledger.letGo();
  expect([await retry, gateway.own("outturn.gateway.buffered")]).toEqual([200, 0]);
});

test("closing answers the exports in flight, and does not wait for an unused connection", async () => {
  const ledger = holding();
  const gateway = await openListeners(ledger);
  const unused = connectTcp(Number(new URL(gateway.http).port), "127.0.0.1");
  const answers = Promise.all([post(gateway.http, bytes), call(gateway.grpc, bytes)]);
  await expect.poll(() => ledger.held.length).toBe(2);
  const closed = gateway.close();
  await once(unused, "close");
  ledger.letGo();
  expect(await answers).toMatchObject([{ status: 200 }, { code: 0 }]);
  await closed;
});

test("a port that is taken is named", async () => {
  const { port } = new URL((await openListeners()).http);
  await expect(openListeners({ settings: { grpc: port } })).rejects.toMatchObject({
    code: "OUTTURN_LISTEN_FAILED",
    message: expect.stringContaining(`gateway.grpc: cannot listen on 127.0.0.1:${port}`),
  });
});

test("a gateway that refuses exports is alive but not ready", async () => {
  const troubles = [undefined, "disk full"];
  const { http } = await openListeners({ backend: { trouble: () => troubles.shift() } });
  const probes = async () => [(await send(`${http}/livez`)).status, (await send(`${http}/readyz`)).status];
  expect(await probes()).toEqual([200, 200]);
  expect(await probes()).toEqual([200, 503]);
});
