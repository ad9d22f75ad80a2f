// Made-up traffic for the trial stack: node traffic.js URL. Some of it is wrong on purpose, and the engine says so.
import { setTimeout as sleep } from "node:timers/promises";

const [url] = process.argv.slice(2);
const ORDERS = "trial-orders";
const LOGS = "trial-logs";
const MAPPING = {
  settings: { number_of_shards: 2, number_of_replicas: 0 },
  mappings: { properties: { price: { type: "integer" } } },
};

async function send(method, path, ...lines) {
  const response = await fetch(`${url}/${path}`, {
    method,
    headers: { "content-type": "application/json" },
    body: lines.map((line) => `${JSON.stringify(line)}\n`).join("") || undefined,
    signal: AbortSignal.timeout(30_000),
  });
  await response.arrayBuffer();
  return response.status;
}

/** Ids come round again, so the indices stay small however long this runs. */
async function play(round) {
  // For two minutes in every ten, a faulty client sends prices as words.
  const faulty = round % 1200 < 240;
  const writes = Array.from({ length: 20 }, (_, line) => [
    { index: { _index: line % 2 ? LOGS : ORDERS, _id: `${round % 500}-${line}` } },
    { price: faulty && line % 4 === 0 ? "free" : line },
  ]);
  if (round % 5 === 0) writes.push([{ update: { _index: ORDERS, _id: "lost" } }, { doc: { price: 1 } }]);
  await send("POST", "_bulk", ...writes.flat());
  await send("GET", `${ORDERS}/_doc/${round % 500}-2`);
  await send("POST", `${ORDERS}/_search`, { query: { range: { price: { gte: round % 20 } } } });
  if (round % 20 === 0) await send("POST", `${ORDERS}/_search`, { query: { macth: {} } });
  if (round % 30 === 0) await send("GET", "trial-missing/_search");
}

// As a container's first process, Node has no default action for a signal.
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(0));

for (let round = 0; ; round++) {
  try {
    for (const index of round % 100 === 0 ? [ORDERS, LOGS] : []) {
      if ((await send("HEAD", index)) === 404) await send("PUT", index, MAPPING);
    }
    await play(round);
  } catch (error) {
    console.error(`${url} did not answer: ${error.cause?.code ?? error.message}`);
  }
  await sleep(500);
}
