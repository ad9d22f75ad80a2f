// Raw sockets on both sides of a sidecar, so that a test chooses every byte and sees every byte.
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { startSidecar } from "@outturn/sidecar";
import { sidecarSettings } from "@outturn/sidecar/settings";
import { expect, onTestFinished } from "vitest";

export const until = (read) => expect.poll(read, { interval: 2 });

/** One end of a connection. `text` is all that arrived, a character for each byte. */
export function peer(socket) {
  const end = {
    socket,
    text: "",
    ended: false,
    error: undefined,
    send: (text) => new Promise((resolve) => socket.write(text, "latin1", resolve)),
    receives: (text) => until(() => end.text).toBe(text),
    seesEnd: () => until(() => end.ended).toBe(true),
  };
  socket.setNoDelay(true);
  socket.on("data", (bytes) => {
    end.text += bytes.toString("latin1");
  });
  socket.on("end", () => {
    end.ended = true;
  });
  socket.on("error", (error) => {
    end.error = error;
  });
  onTestFinished(() => void socket.destroy());
  return end;
}

export async function dial(url) {
  const socket = connect({ host: "127.0.0.1", port: Number(new URL(url).port), allowHalfOpen: true });
  await once(socket, "connect");
  return peer(socket);
}

/** Listens on a free port until the test ends. */
export async function serve(server, scheme = "http") {
  const sockets = new Set();
  server.on("connection", (socket) => sockets.add(socket));
  await once(server.listen({ host: "127.0.0.1", port: 0, backlog: 4096 }), "listening");
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return `${scheme}://127.0.0.1:${server.address().port}`;
}

/** An upstream that does nothing by itself. `accept` gives its next connection. */
export async function rawUpstream(server = createServer({ allowHalfOpen: true }), scheme = "http") {
  const waiting = [];
  server.on(scheme === "https" ? "secureConnection" : "connection", (socket) => waiting.push(socket));
  const url = await serve(server, scheme);
  async function accept() {
    await until(() => waiting.length).toBeGreaterThan(0);
    return peer(waiting.shift());
  }
  return { url, accept, waiting };
}

export function memoryLog() {
  const lines = [];
  const at = (level) => (fields, message) => lines.push({ level, message, ...fields });
  return { lines, debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error") };
}

/** The series of one metric in Prometheus's text format, each as its labels and `value`. */
function seriesIn(text, name) {
  return [...text.matchAll(new RegExp(`^${name}(?:\\{(.*)\\})? (\\S+)$`, "gm"))].map(([, labels = "", value]) => ({
    ...Object.fromEntries([...labels.matchAll(/(\w+)="([^"]*)"/g)].map(([, key, label]) => [key, label])),
    value: Number(value),
  }));
}

/** Reads what a sidecar counted from its admin listener. */
export function scraper(admin) {
  const series = async (name) => seriesIn(await (await fetch(`${admin}/metrics`)).text(), name);
  const tally = async (name, keys) => {
    const totals = {};
    for (const row of await series(name)) {
      const key = keys.flatMap((label) => row[label] ?? []).join(" ");
      totals[key] = (totals[key] ?? 0) + row.value;
    }
    return totals;
  };
  return {
    series,
    tally,
    value: async (name) => (await series(name)).reduce((sum, row) => sum + row.value, 0),
    requests: () => tally("outturn_requests_total", ["action", "status", "reason"]),
    items: () => tally("outturn_items_total", ["index", "status", "reason"]),
  };
}

export function settingsOf(given) {
  return sidecarSettings.parse({ listen: 0, admin: 0, cluster: "test", node: "n1", ...given });
}

export async function sidecarWith(given) {
  const log = memoryLog();
  const sidecar = await startSidecar({ settings: settingsOf({ shutdownTimeout: "1ms", ...given }), log });
  onTestFinished(() => sidecar.close());
  return { ...sidecar, ...scraper(sidecar.urls.admin), log, dial: () => dial(sidecar.urls.listen) };
}

/** A client, a sidecar and a raw upstream. */
export async function chain(given = {}) {
  const upstream = await rawUpstream();
  const sidecar = await sidecarWith({ upstream: upstream.url, ...given });
  return { upstream, sidecar, client: await sidecar.dial() };
}

export const get = (target) => `GET ${target} HTTP/1.1\r\nHost: a\r\n\r\n`;

export const post = (target, body, headers = "") =>
  `POST ${target} HTTP/1.1\r\nHost: a\r\nContent-Type: application/x-ndjson\r\n${headers}Content-Length: ${body.length}\r\n\r\n${body}`;

export const reply = (status = 200, body = "{}") =>
  `HTTP/1.1 ${status} X\r\ncontent-type: application/json\r\ncontent-length: ${body.length}\r\n\r\n${body}`;

/** The replies in a text, which must all have a Content-Length or no body. */
export function repliesIn(text) {
  const replies = [];
  for (let rest = text; rest.includes("\r\n\r\n"); ) {
    const head = rest.slice(0, rest.indexOf("\r\n\r\n") + 4);
    const end = head.length + Number(/content-length: (\d+)/i.exec(head)?.[1] ?? 0);
    if (end > rest.length) break;
    replies.push({ status: Number(head.slice(9, 12)), head, body: rest.slice(head.length, end) });
    rest = rest.slice(end);
  }
  return replies;
}
