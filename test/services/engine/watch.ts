// Puts the built command in front of a node, and reads back what it counted.
import { once } from "node:events";
import { request } from "node:http";
import { connect, createServer } from "node:net";
import { onTestFinished } from "vitest";
import { startOutturn } from "../../support/command.ts";

const MARK = "engine-test";

/** Sends the target as it is written, which `fetch` would not. The reply's body is left as it came. */
export async function send(url, line, body, headers = {}) {
  const [method, path] = line.split(" ");
  const bytes = typeof body === "object" && !Buffer.isBuffer(body) ? JSON.stringify(body) : body;
  const framing = bytes && { "content-type": "application/json", "content-length": Buffer.byteLength(bytes) };
  const sent = request(url, { method, path, headers: { "x-opaque-id": MARK, ...framing, ...headers } });
  const [reply] = await once(sent.end(bytes), "response");
  const received = Buffer.concat(await reply.toArray());
  return { status: reply.statusCode, headers: reply.headers, bytes: received, json: () => JSON.parse(received) };
}

export const ndjson = (lines) => lines.map((line) => `${JSON.stringify(line)}\n`).join("");

/** Passes on only the connections of `send`, so that the sidecar's own probes stay out of the node's counters. */
export async function withoutProbes(url) {
  const { hostname, port } = new URL(url);
  const server = createServer((socket) => {
    socket.on("error", () => socket.destroy());
    socket.once("data", (first) => {
      if (!first.includes(MARK)) return socket.destroy();
      const node = connect(port, hostname).on("error", () => socket.destroy());
      node.write(first);
      socket
        .on("close", () => node.destroy())
        .pipe(node)
        .pipe(socket);
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return `http://127.0.0.1:${server.address().port}`;
}

export function add(tally, key, count = 1) {
  tally[key] = (tally[key] ?? 0) + count;
  return tally;
}

const LABELS = {
  requests: ["action", "status", "outcome", "reason"],
  items: ["operation", "index", "status", "outcome", "reason"],
};

export async function watch(upstream) {
  const listeners = ["--listen", "0", "--admin", "0", "--http", "0", "--grpc", "off"];
  const names = ["--cluster", "engine", "--node", "n1"];
  const { urls } = await startOutturn(["run", "--upstream", upstream, "--interval", "200ms", ...listeners, ...names]);
  const before = new Map();
  return {
    url: urls.listen,
    gateway: urls.http,
    send: (...request) => send(urls.listen, ...request),
    stats: async (path) => (await (await fetch(`${urls.http}${path}`)).json()).totals,
    /** What the sidecar has counted since the last call. */
    async counted() {
      const rise = { requests: {}, items: {} };
      const text = await (await fetch(`${urls.admin}/metrics`)).text();
      for (const [, kind, labels, value] of text.matchAll(/^outturn_(requests|items)_total\{(.*)\} (\d+)/gm)) {
        const key = LABELS[kind].flatMap((name) => new RegExp(`\\b${name}="(.*?)"`).exec(labels)?.[1] ?? []).join(" ");
        const risen = Number(value) - (before.get(kind + labels) ?? 0);
        if (risen > 0) add(rise[kind], key, risen);
        before.set(kind + labels, Number(value));
      }
      return rise;
    },
  };
}
