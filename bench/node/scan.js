// Reading a bulk reply as it streams in, and a request's head.
import assert from "node:assert/strict";
import { HTTPParser } from "http-parser-js";
import { Recorder } from "outturn/instrumentation";
import { Observer } from "outturn/opensearch";
import { MessageReader } from "../../dist/sidecar/http/message-reader.js";
import { count, interleaved, report, residentOf, sized } from "../measure.js";
import { replyOf } from "./parts/bulks.js";
import { cpuOfEach } from "./parts/timing.js";

const ITEMS = 5000;
const CHUNK = 65_536;
const ROUNDS = sized(5, 1);
const TIMES = sized(20, 1);
const HEADS = sized(50_000, 100);
const PIECES = sized(1000, 10);
const items = Buffer.from(JSON.stringify(JSON.parse(replyOf(ITEMS, 20)).items).slice(1, -1));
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

const costs = await interleaved(ROUNDS, {
  Outturn: () => 1e3 * cpuOfEach(TIMES, scan),
  "`JSON.parse`": () => 1e3 * cpuOfEach(TIMES, parse),
});
assert.deepEqual(new Map(scanned.counts().items.map(({ status, count }) => [status, count])), parsed);
report("CPU to read a bulk reply of 5,000 items, of which 5% failed", "ms", costs);

const long = beginReply();
long.replyBody(opening);
for (let piece = 1; piece <= PIECES; piece++) {
  for (const bytes of [items, Buffer.from(",")]) long.replyBody(bytes);
  if (piece !== PIECES / 10 && piece !== PIECES) continue;
  report(`Resident memory after ${count(piece * ITEMS)} items of one reply`, "MB", residentOf(process.pid));
}

const head = Buffer.from(
  "GET /logs/_search?size=1 HTTP/1.1\r\nHost: node:9200\r\nUser-Agent: opensearch-js/3.9.0\r\nAccept: application/json\r\nAuthorization: Basic YTpi\r\nConnection: keep-alive\r\n\r\n",
);
const ended = { ours: 0, peer: 0 };
const reader = new MessageReader("request", { onHead: () => true, onBody() {}, onEnd: () => ended.ours++ });
const parser = Object.assign(new HTTPParser(HTTPParser.REQUEST), {
  [HTTPParser.kOnMessageComplete]: () => ended.peer++,
});
const heads = await interleaved(ROUNDS, {
  Outturn: () =>
    1e9 *
    cpuOfEach(HEADS, () => {
      for (let at = 0; at < head.length; ) at = reader.read(head, at);
    }),
  "http-parser-js": () => 1e9 * cpuOfEach(HEADS, () => parser.execute(head)),
});
assert.deepEqual(ended, { ours: 2 * ROUNDS * HEADS, peer: 2 * ROUNDS * HEADS });
report("CPU to read a request's head", "ns", heads);
