// Reading a bulk reply as it streams in, and a request's head.
import assert from "node:assert/strict";
import { HTTPParser } from "http-parser-js";
import { Recorder } from "outturn/instrumentation";
import { Observer } from "outturn/opensearch";
import { MessageReader } from "../../dist/sidecar/http/message-reader.js";
import { count, figure, interleaved, median, report, sized, spread } from "../measure.js";
import { cpuOfEach } from "./parts/timing.js";

const ITEMS = 5000;
const CHUNK = 65_536;
const ROUNDS = sized(7, 1);
const TIMES = sized(40, 1);
const HEADS = sized(50_000, 100);
const PIECES = sized(1000, 10);
const item = (_, i) => ({
  index: {
    _index: "logs-2026.12.17",
    _id: `id-${(i * 2_654_435_761).toString(36)}`,
    ...(i % 20 === 0
      ? {
          status: 400,
          error: { type: "mapper_parsing_exception", reason: `failed to parse field [price] in document ${i}` },
        }
      : {
          _version: 1,
          result: "created",
          _shards: { total: 2, successful: 2, failed: 0 },
          _seq_no: i,
          _primary_term: 1,
          status: 201,
        }),
  },
});
const items = Buffer.from(JSON.stringify(Array.from({ length: ITEMS }, item)).slice(1, -1));
const [opening, closing] = ['{"took":9,"errors":true,"items":[', "]}"].map((text) => Buffer.from(text));
const reply = Buffer.concat([opening, items, closing]);

const scanned = new Recorder();
const parsed = new Map();
const observer = new Observer({ recorder: scanned });

function beginReply() {
  const exchange = observer.begin("POST", "/_bulk", "application/x-ndjson");
  exchange.requestEnd();
  exchange.reply(200, "application/json");
  return exchange;
}

function scan() {
  const exchange = beginReply();
  for (let at = 0; at < reply.length; at += CHUNK) exchange.replyBody(reply.subarray(at, at + CHUNK));
  exchange.end();
}

function parse() {
  for (const { index } of JSON.parse(reply.toString()).items)
    parsed.set(index.status, (parsed.get(index.status) ?? 0) + 1);
}

const { ours, peer } = await interleaved(ROUNDS, {
  ours: () => 1e3 * cpuOfEach(TIMES, scan),
  peer: () => 1e3 * cpuOfEach(TIMES, parse),
});
assert.deepEqual(new Map(scanned.counts().items.map(({ status, count }) => [status, count])), parsed);
const ratio = median(peer) / median(ours);
report({
  work: "Scan a bulk reply of 5,000 items, 5% failed",
  ours: spread(ours, "ms"),
  peer: `\`JSON.parse\` ${spread(peer, "ms")}: ${figure(ratio)}x`,
  target: "3x",
  met: ratio >= 3,
});

const long = beginReply();
const [tenth, full] = [0.1 * PIECES, 0.9 * PIECES].map((pieces, turn) => {
  if (turn === 0) long.replyBody(opening);
  for (let piece = 0; piece < pieces; piece++) for (const bytes of [items, Buffer.from(",")]) long.replyBody(bytes);
  for (const _ of [1, 2]) globalThis.gc();
  return (process.memoryUsage().heapUsed + process.memoryUsage().external) / 2 ** 20;
});
report({
  work: `Heap and buffers after ${count(0.1 * PIECES * ITEMS)} and ${count(PIECES * ITEMS)} items of one reply`,
  ours: `${figure(tenth)} MB, ${figure(full)} MB`,
  target: "flat, within 10%",
  met: full < tenth * 1.1,
});

const head = Buffer.from(
  "GET /logs/_search?size=1 HTTP/1.1\r\nHost: node:9200\r\nUser-Agent: opensearch-js/3.9.0\r\nAccept: application/json\r\nAuthorization: Basic YTpi\r\nConnection: keep-alive\r\n\r\n",
);
const ended = { ours: 0, peer: 0 };
const reader = new MessageReader("request", { onHead: () => true, onBody() {}, onEnd: () => ended.ours++ });
const parser = Object.assign(new HTTPParser(HTTPParser.REQUEST), {
  [HTTPParser.kOnMessageComplete]: () => ended.peer++,
});
const heads = await interleaved(ROUNDS, {
  ours: () =>
    1e9 *
    cpuOfEach(HEADS, () => {
      for (let at = 0; at < head.length; ) at = reader.read(head, at);
    }),
  peer: () => 1e9 * cpuOfEach(HEADS, () => parser.execute(head)),
});
assert.deepEqual(ended, { ours: 2 * ROUNDS * HEADS, peer: 2 * ROUNDS * HEADS });
report({
  work: "Read a request's head",
  ours: spread(heads.ours, "ns"),
  peer: `http-parser-js ${spread(heads.peer, "ns")}: ${figure(median(heads.peer) / median(heads.ours))}x`,
});
