// Bulks of log lines through each proxy, to a stand-in node that reads the whole request and then answers.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { gunzipSync, gzipSync } from "node:zlib";
import { mapValues, report, residentOf, sized } from "../measure.js";
import { bulkOf, replyOf } from "./parts/bulks.js";
import { BARE, startPeers } from "./parts/proxies.js";
import { startSidecar } from "./parts/servers.js";
import { cpuOfEach } from "./parts/timing.js";
import { cpuOfProxies } from "./parts/wrk.js";

const GZIP = { "Content-Encoding": "gzip" };
// OpenSearch's default level.
const gzip = (bytes) => gzipSync(bytes, { level: 3 });
const plain = { body: bulkOf(1000), reply: replyOf(1000), successes: 1000 };
const zipped = { ...plain, body: gzip(plain.body), reply: gzip(plain.reply), headers: GZIP };
const BULKS = sized(
  {
    "a bulk of 1,000 log lines": plain,
    "a bulk of 10,000 log lines": { body: bulkOf(10_000), reply: replyOf(10_000), successes: 10_000 },
    "a bulk of 1,000, of which 50 fail": { ...plain, reply: replyOf(1000, 20), successes: 950 },
    "a bulk of 1,000 in gzip, both ways": zipped,
  },
  { "a bulk of 1,000 in gzip, both ways": zipped },
);

let current;
const node = createServer((request, response) => {
  const { reply = "{}", headers } = request.url === "/_bulk" ? current : {};
  const head = { "Content-Type": "application/json", "Content-Length": reply.length, ...headers };
  request.resume().on("end", () => response.writeHead(200, head).end(reply));
});
node.keepAliveTimeout = 0;
await once(node.listen(0, "127.0.0.1"), "listening");
const upstream = `http://127.0.0.1:${node.address().port}`;
const proxies = { Outturn: await startSidecar(upstream), ...(await startPeers(upstream)) };

let [least, most] = [0, 0];
for (const [work, bulk] of Object.entries(BULKS)) {
  current = bulk;
  const headers = { "Content-Type": "application/x-ndjson", ...bulk.headers };
  const load = { path: "/_bulk", headers, body: bulk.body, connections: 4, warmUp: bulk === plain ? 6 : 2, rounds: 3 };
  const { costs, seen } = await cpuOfProxies(proxies, load);
  least += seen.least * bulk.successes;
  most += seen.most * bulk.successes;
  report(
    `CPU for ${work}`,
    "ms",
    mapValues(costs, (seconds) => 1e3 * seconds),
  );
}
const inflating = cpuOfEach(sized(1000, 10), () => gunzipSync(zipped.reply, { chunkSize: 2 ** 18 }));
report("CPU for only inflating that reply, with no sockets", "ms", { [BARE]: 1e3 * inflating });
report(
  "Peak resident memory over all of these",
  "MB",
  mapValues(proxies, ({ pid }) => residentOf(pid, "VmHWM")),
);

const counted = await proxies.Outturn.finish("outturn.items");
assert.ok(counted >= least && counted <= most, `${counted} items were counted of ${least}.`);
node.close().closeAllConnections();
