import { createServer } from "node:http";
import { Duplex } from "node:stream";
import fc from "fast-check";
import { expect, test } from "vitest";
import { MessageReader } from "./message-reader.ts";

function readAll(bytes, sizes) {
  const messages = [];
  const reader = new MessageReader("request", {
    onHead: ({ method, target, contentType, contentEncoding }) =>
      messages.push({ method, target, contentType, contentEncoding, body: "", whole: false }) > 0,
    onBody: (piece) => {
      messages.at(-1).body += piece.toString("latin1");
    },
    onEnd: () => {
      messages.at(-1).whole = true;
    },
  });
  for (let from = 0, i = 0; from < bytes.length; from += sizes[i++ % sizes.length]) {
    const piece = bytes.subarray(from, from + sizes[i % sizes.length]);
    for (let position = 0; position < piece.length; ) position = reader.read(piece, position);
  }
  return { messages, reader };
}

function readWithNode(bytes, count) {
  return new Promise((resolve, reject) => {
    const messages = [];
    const socket = new Duplex({ read() {}, write: (_bytes, _encoding, done) => done() });
    const server = createServer({ requireHostHeader: false }, (request, response) => {
      const { "content-type": contentType, "content-encoding": contentEncoding } = request.headers;
      const message = { method: request.method, target: request.url, contentType, contentEncoding, body: "" };
      messages.push(message);
      request.on("data", (piece) => {
        message.body += piece.toString("latin1");
      });
      request.on("end", () => {
        message.whole = true;
        response.end();
        if (messages.filter(({ whole }) => whole).length === count) resolve(messages);
      });
    });
    server.on("clientError", reject).emit("connection", socket);
    socket.push(bytes);
  });
}

const header = (name, value) =>
  fc.tuple(fc.mixedCase(fc.constant(name)), fc.constantFrom("", " ", " \t"), value).map(([n, s, v]) => `${n}:${s}${v}`);
const bodyPart = fc.oneof(
  fc.constantFrom("\r\n", "0\r\n\r\n", "GET / HTTP/1.1\r\n\r\n"),
  fc.uint8Array({ minLength: 1, maxLength: 300 }).map((bytes) => Buffer.from(bytes).toString("latin1")),
);
const request = fc
  .record({
    method: fc.constantFrom("GET", "POST", "PUT", "DELETE", "HEAD"),
    target: fc.stringMatching(/^\/[\w%*,./?=&-]{0,30}$/),
    headers: fc
      .tuple(
        header("content-type", fc.constantFrom("application/json", "application/x-ndjson; charset=UTF-8")),
        header("content-encoding", fc.constantFrom("gzip", "deflate ")),
        header("x-content-length", fc.nat()),
        header("content-lengths", fc.nat()),
        header("content-locale", fc.constant("transfer-encoding: chunked")),
      )
      .chain((lines) => fc.shuffledSubarray(lines)),
    parts: fc.array(bodyPart, { maxLength: 4 }),
    framing: fc.constantFrom("length", "chunks", "chunks with extras"),
  })
  .map(({ method, target, headers, parts, framing }) => {
    const head = (line) => `${[`${method} ${target} HTTP/1.1`, line, ...headers].join("\r\n")}\r\n\r\n`;
    if (framing === "length") return head(`Content-Length: ${parts.join("").length}`) + parts.join("");
    const [extension, trailer] = framing === "chunks" ? ["", ""] : [";a=1", "X-Sum: 5\r\n"];
    const chunks = parts.map((part) => `${part.length.toString(16)}${extension}\r\n${part}\r\n`);
    return `${head("transfer-encoding: chunked")}${chunks.join("")}0\r\n${trailer}\r\n`;
  });
const sizes = fc.array(fc.integer({ min: 1, max: 400 }), { minLength: 1 });

test("it reads what Node's parser reads, wherever the bytes are split", async () => {
  await fc.assert(
    fc.asyncProperty(fc.array(request, { minLength: 1, maxLength: 4 }), sizes, async (requests, pieces) => {
      const bytes = Buffer.from(requests.join(""), "latin1");
      const { messages, reader } = readAll(bytes, pieces);
      expect(messages).toEqual(await readWithNode(bytes, requests.length));
      expect(reader.betweenMessages).toBe(true);
    }),
    { seed: 1, numRuns: 300 },
  );
});

test("a damaged request is never a fault of the reader", () => {
  fc.assert(
    fc.property(request, fc.nat(), fc.nat(255), sizes, (text, position, byte, pieces) => {
      const bytes = Buffer.from(text + text, "latin1");
      bytes[position % bytes.length] = byte;
      expect([undefined, "malformed"]).toContain(readAll(bytes, pieces).reader.passthroughReason);
    }),
    { seed: 2, numRuns: 500 },
  );
});
