// Bodies that take long to read, through the built command. A stand-in node gives them, at sizes of the test's choice.
import { writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { encode as cborOf } from "cbor-x";
import { dump } from "js-yaml";
import { request } from "undici";
import { expect, test } from "vitest";
import { scraper, serve } from "../sidecar/wire.ts";
import { scratchFolder, startOutturn } from "../support/command.ts";
import { smileOf } from "../support/smile.js";

const error = { type: "mapper_parsing_exception", reason: "failed to parse field [price] of type [long]" };
const itemOf = (n) => ({
  index: { _index: "logs", _id: `${n}`, ...(n % 10 ? { status: 201 } : { status: 400, error }) },
});
const replyOf = (items) => ({ errors: true, items: Array.from({ length: items }, (_, n) => itemOf(n)) });
const YAML = { "content-type": "application/yaml" };
const GZIP = { "content-encoding": "gzip" };

async function running(sidecar = {}) {
  let next = {};
  const node = createServer((incoming, outgoing) => {
    const { answer = "{}", as } = incoming.url === "/_bulk" ? next : {};
    incoming
      .resume()
      .on("end", () => outgoing.writeHead(200, { "content-type": "application/json", ...as }).end(answer));
  });
  const cwd = scratchFolder();
  const keys = { upstream: await serve(node), listen: 0, admin: 0, cluster: "c", node: "n", ...sidecar };
  writeFileSync(join(cwd, "outturn.yaml"), JSON.stringify({ sidecar: keys, gateway: { http: 0, grpc: "off" } }));
  const outturn = await startOutturn(["run", "--config", "outturn.yaml"], { cwd });
  return Object.assign(outturn, scraper(outturn.urls.admin), {
    /** On a connection of its own, which is closed long before its reply is read. */
    async bulk(given) {
      next = given;
      const { body = "", headers } = given;
      const reply = await request(`${outturn.urls.listen}/_bulk`, { method: "POST", body, headers, reset: true });
      expect(Buffer.from(await reply.body.arrayBuffer()).equals(Buffer.from(given.answer))).toBe(true);
    },
    recorded(metric, key) {
      const totals = {};
      for (const { attributes, increase } of outturn.records().filter((record) => record.metric === metric))
        totals[attributes[key]] = (totals[attributes[key]] ?? 0) + increase;
      return totals;
    },
  });
}

test("large replies in each format are counted, with their causes, though they come faster than they are parsed", async () => {
  const reply = replyOf(1000);
  const yaml = dump(reply, { noRefs: true });
  // Together they are three times what may be held at once.
  const outturn = await running({ scan: { bufferLimit: `${yaml.length}b` } });
  const answers = [
    { answer: yaml, as: YAML },
    { answer: gzipSync(yaml), as: { ...YAML, ...GZIP } },
    { answer: Buffer.from(cborOf(reply)), as: { "content-type": "application/cbor" } },
    { answer: smileOf(reply), as: { "content-type": "application/smile" } },
  ];
  for (let round = 0; round < 8; round++) for (const answer of answers) await outturn.bulk(answer);
  expect(await outturn.stop()).toBe(0);
  expect(outturn.recorded("outturn.items", "status")).toEqual({ 201: 28_800, 400: 3200 });
  expect(outturn.recorded("outturn.failures", "subject")).toEqual({ price: 3200 });
});

test("a large reply that is malformed, or whose aliases have no end, is unknown and harms no other", async () => {
  const outturn = await running();
  const good = dump(replyOf(1000));
  const aliases = Array.from({ length: 30 }, (_, n) => `a${n + 1}: &a${n + 1} [*a${n}, *a${n}, *a${n}]\n`).join("");
  for (const answer of [`${good}: [`, `${good}a0: &a0 x\n${aliases}`, good]) await outturn.bulk({ answer, as: YAML });
  await expect.poll(() => outturn.tally("outturn_requests_total", ["outcome"])).toEqual({ unknown: 2, partial: 1 });
  expect(await outturn.value("outturn_items_total")).toBe(1000);
});

test.each(["off", "enforce"])(
  "with pressure %s, bodies that inflate to many megabytes are counted whole, also at shutdown",
  async (mode) => {
    const outturn = await running({ pressure: { mode, limit: "100mb" } });
    const repeated = (text) => Array(100).fill(gzipSync(text.repeat(1000)));
    const item = JSON.stringify(itemOf(0));
    const answer = Buffer.concat([gzipSync(`{"items":[${item}`), ...repeated(`,${item}`), gzipSync("]}")]);
    const body = Buffer.concat(repeated(`{"index":{"_index":"logs"}}\n{"a":"${"x".repeat(100)}"}\n`));
    await outturn.bulk({ body, headers: GZIP, answer: '{"errors":false}' });
    await outturn.bulk({ answer, as: GZIP });
    expect(await outturn.stop()).toBe(0);
    expect(outturn.recorded("outturn.items", "outcome")).toEqual({ success: 100_000, client_error: 100_001 });
  },
);
