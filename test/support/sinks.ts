// What the tests of sinks share: opening one as the gateway does, and standing in for a receiver that misbehaves.
import { once } from "node:events";
import { createServer } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { buffer } from "node:stream/consumers";
import { onTestFinished } from "vitest";
import { closeSinks, openSinks } from "../../packages/sinks/src/index.ts";
import { sinksSettings } from "../../packages/sinks/src/settings.ts";

/** A log that keeps its lines. */
export function keptLog() {
  const lines = [];
  const at = (level) => (fields, message) => lines.push({ level, message, ...fields });
  return { lines, debug() {}, info: at("info"), warn: at("warn"), error: at("error") };
}

/** Opens a sink from its settings as written, and closes it when the test ends. */
export async function openSink(settings, { log = keptLog(), baseDir = "." } = {}) {
  const sinks = await openSinks(sinksSettings.parse({ tested: settings }), { log, baseDir });
  onTestFinished(() => closeSinks(sinks, log));
  return { ...sinks[0], send: (batch) => sinks[0].sink.send(batch, AbortSignal.timeout(60_000)) };
}

/** The batch as the newest one: its own series and any others are the snapshot. */
export function asNewest(batch, { others = [], resource = {} } = {}) {
  const own = batch.records.filter(({ type }) => type !== "health");
  const series = [...own.map((record) => ({ ...record, value: record.total ?? record.value })), ...others];
  const nodes = batch.nodes.map((node) => ({ ...node, resource }));
  const current = {
    metrics: batch.metrics,
    nodes,
    async *series() {
      yield [...series, ...batch.sums];
    },
  };
  return { ...batch, current };
}

/** An HTTP server that keeps its requests. `answer` returns `{status, headers, body}`, or a promise of that. */
export async function startReceiver(answer = () => ({}), tls = undefined) {
  const receiver = { requests: [], answer, url: "" };
  const handle = async (request, response) => {
    const body = await buffer(request).catch(() => undefined);
    if (!body) return;
    const kept = { path: request.url, headers: request.headers, body };
    receiver.requests.push(kept);
    const { status = 200, headers = {}, body: reply } = await receiver.answer(kept);
    kept.status = status;
    response.writeHead(status, headers).end(reply);
  };
  const server = tls ? createTlsServer(tls, handle) : createServer(handle);
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  receiver.url = `${tls ? "https" : "http"}://127.0.0.1:${server.address().port}`;
  return receiver;
}

/** The contract kit's two troubles, for a real server of the test's own. */
export function troublesOf(server) {
  return {
    async interrupt() {
      await server().stop();
      return () => server().start();
    },
    async stall() {
      await server().freeze();
      return () => server().thaw();
    },
  };
}
