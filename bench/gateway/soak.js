// Twenty minutes of bulks through a sidecar, beside 50 other nodes of which one is replaced every ten seconds.
import assert from "node:assert/strict";
import { once } from "node:events";
import { readdirSync, statSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { request } from "undici";
import { figure, mapValues, report, residentOf, sized, startCommand } from "../measure.js";
import { startGateway } from "./parts/gateway.js";
import { exportsOf, sendRound } from "./parts/load.js";
import { startReceiver } from "./parts/receiver.js";

const SECONDS = sized(20 * 60, 8);
const READINGS = 4;
const NODES = 50;
const SERIES = 100;
const ITEMS = 50;
const BULKS_A_SECOND = 40;
const items = Array.from({ length: ITEMS }, (_, i) => ({
  index: {
    _index: `logs-${i % 5}`,
    ...(i % 10 ? { status: 201, result: "created" } : { status: 400, error: { type: "mapper_parsing_exception" } }),
  },
}));
const reply = JSON.stringify({ errors: true, items });
const body = '{"index":{"_index":"logs"}}\n{"a":1}\n'.repeat(ITEMS);
const upstream = createServer((incoming, response) => {
  incoming
    .resume()
    .on("end", () =>
      response.setHeader("content-type", "application/json").end(incoming.url === "/_bulk" ? reply : "{}"),
    );
});
await once(upstream.listen(0, "127.0.0.1"), "listening");

const receiver = await startReceiver();
const gateway = await startGateway({ sinks: { out: { type: "prometheus", url: receiver.url } } });
const sidecar = await startCommand([
  ...["sidecar", "--upstream", `http://127.0.0.1:${upstream.address().port}`, "--gateway", gateway.url],
  ...["--listen", "0", "--admin", "off", "--cluster", "soak", "--node", "n1"],
]);
const exportOf = exportsOf({ series: SERIES });
const bulk = async () =>
  (
    await request(`${sidecar.urls.listen}/_bulk`, {
      method: "POST",
      headers: { "content-type": "application/x-ndjson" },
      body,
    })
  ).body.dump();

const readings = {};
for (let second = 1; second <= SECONDS; second++) {
  const exporting = second % 5 === 0 && sendRound(gateway.url, exportOf, NODES, second / 5, Math.floor(second / 10));
  await Promise.all([sleep(1000), exporting, ...Array.from({ length: BULKS_A_SECOND }, bulk)]);
  if (second % (SECONDS / READINGS) > 0) continue;
  const sizes = readdirSync(gateway.data).map((name) => statSync(join(gateway.data, name)).size / 2 ** 20);
  readings[`after ${figure(second / 60)} minutes`] = {
    "The sidecar's resident memory": residentOf(sidecar.pid),
    "The gateway's resident memory": residentOf(gateway.pid),
    "The data folder": sizes.reduce((sum, size) => sum + size),
  };
}
await sidecar.stop();
assert.equal(await gateway.total("outturn.items"), SECONDS * BULKS_A_SECOND * ITEMS);
await gateway.stop();
receiver.close();
upstream.close().closeAllConnections();

for (const work of Object.keys(Object.values(readings)[0]))
  report(
    work,
    "MB",
    mapValues(readings, (reading) => reading[work]),
  );
