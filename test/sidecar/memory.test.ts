// The built command, in a process of its own, so that the resident memory is the sidecar's alone.
import { createHash } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer, request } from "node:http";
import { connect } from "node:net";
import { pipeline } from "node:stream/promises";
import { gzipSync } from "node:zlib";
import { expect, onTestFinished, test } from "vitest";
import { startOutturn } from "../support/command.ts";
import { get, scraper, serve, until } from "./wire.ts";

const MB = 2 ** 20;
const measurable = process.platform === "linux";

async function spawnSidecar(handler) {
  const route = (incoming, outgoing) =>
    incoming.headers["user-agent"] === "outturn-sidecar" ? outgoing.end() : handler(incoming, outgoing);
  const upstream = await serve(createServer({ keepAliveTimeout: 0 }, route));
  const gateway = await serve(createServer((exported, answer) => exported.resume().on("end", () => answer.end())));
  const flags = { upstream, gateway, listen: 0, admin: 0, cluster: "test", node: "n1" };
  const outturn = await startOutturn([
    "sidecar",
    ...Object.entries(flags).map(([flag, value]) => `--${flag}=${value}`),
  ]);
  const peak = () => Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${outturn.child.pid}/status`, "utf8"))[1]) * 1024;
  return { ...outturn, ...scraper(outturn.urls.admin), peak };
}

async function digest(pieces) {
  const hash = createHash("md5");
  for await (const piece of pieces) hash.update(piece);
  return hash.digest("hex");
}

/** Waits until no more bytes are read in one direction, and returns how many were. */
async function stalledAt(sidecar, direction) {
  const seen = [];
  const atRest = async () => {
    seen.push((await sidecar.tally("outturn_sidecar_bytes_total", ["direction"]))[direction]);
    return seen.at(-1) > 0 && seen.at(-1) === seen.at(-4);
  };
  await expect.poll(atRest).toBe(true);
  return seen.at(-1);
}

test.runIf(measurable)("a 100 MB bulk and its 100 MB reply pass slow readers in under 150 MB", async () => {
  const item = (text) => Buffer.from(text.repeat(1024));
  const lines = Array(100).fill(item(`{"index":{"_index":"logs"}}\n{"a":"${"x".repeat(1000)}"}\n`));
  const failed = `{"index":{"_index":"logs","status":400,"error":{"type":"bad","reason":"${"y".repeat(1000)}"}}},`;
  const answer = ['{"items":[', ...Array(99).fill(item(failed)), item(failed).subarray(0, -1), "]}"];
  const node = {};
  const sidecar = await spawnSidecar((incoming, outgoing) => {
    Object.assign(node, { incoming, outgoing });
  });

  const bulk = request(`${sidecar.urls.listen}/_bulk`, {
    method: "POST",
    headers: { "content-type": "application/json" },
  });
  const sent = pipeline(lines, bulk);
  await until(() => node.incoming).toBeDefined();
  expect(await stalledAt(sidecar, "request")).toBeLessThan(80 * MB);
  expect(await digest(node.incoming)).toBe(await digest(lines));
  await sent;

  const answered = pipeline(answer, node.outgoing.setHeader("content-type", "application/json"));
  const [response] = await once(bulk, "response");
  expect(await stalledAt(sidecar, "reply")).toBeLessThan(80 * MB);
  expect(await digest(response)).toBe(await digest(answer));
  await answered;

  expect(await sidecar.items()).toEqual({ "logs 400 bad": 102_400 });
  expect(sidecar.peak()).toBeLessThan(150e6);
});

test.runIf(measurable)("2,000 idle connections, each with its upstream connection, take under 150 MB", async () => {
  const sidecar = await spawnSidecar((_, outgoing) => outgoing.end());
  const clients = [];
  onTestFinished(() => {
    for (const client of clients) client.destroy();
  });
  const useOne = () => {
    const client = connect(new URL(sidecar.urls.listen).port, "127.0.0.1").on("error", () => {});
    clients.push(client);
    client.write(get("/"));
    return once(client, "data");
  };
  while (clients.length < 2000) await Promise.all(Array.from({ length: 100 }, useOne));
  expect(await sidecar.value("outturn_sidecar_connections")).toBe(2000);
  expect(sidecar.peak()).toBeLessThan(150e6);
  expect(await sidecar.stop()).toBe(0);
});

test.runIf(measurable)("bodies that inflate to 1 GB stop the scan, not the traffic", async () => {
  const filler = Array(1024).fill(gzipSync(Buffer.alloc(MB, "a")));
  const bomb = (start) => Buffer.concat([gzipSync(start), ...filler]);
  const body = bomb('{"index":{"_index":"logs"}}\n{"a":"');
  const answer = bomb('{"a":"');
  const headers = { "content-type": "application/json", "content-encoding": "gzip" };
  let received = "";
  const sidecar = await spawnSidecar(async (incoming, outgoing) => {
    received = await digest(incoming);
    outgoing.writeHead(200, headers).end(answer);
  });
  const [response] = await once(
    request(`${sidecar.urls.listen}/_bulk`, { method: "POST", headers }).end(body),
    "response",
  );
  expect([await digest(response), received]).toEqual([await digest([answer]), await digest([body])]);
  await expect.poll(sidecar.requests).toEqual({ "bulk_action 200 unreadable": 1 });
  expect(sidecar.peak()).toBeLessThan(150e6);
});
