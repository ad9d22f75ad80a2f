// OTLP's one kind of gRPC call, unary, on node:http2. @grpc/grpc-js reads and inflates every message in full before
// a handler sees it, so it cannot keep many calls within one memory budget.
import type { IncomingHttpHeaders, ServerHttp2Stream } from "node:http2";
import type { Tokens } from "../server/access/tokens.ts";
import { quoted, Refusal } from "../server/refusal.ts";
import type { RequestBody } from "./read-body.ts";
import type { Receiver } from "./receiver.ts";

/** A message starts with a byte that says whether it is compressed, and four for its length. */
const PREFIX_LENGTH = 5;
const RESPONSE_HEAD = {
  ":status": 200,
  "content-type": "application/grpc",
  "grpc-accept-encoding": "identity,gzip,zstd",
};

function readPrefix(stream: ServerHttp2Stream, timeout: number): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    function settle(prefix?: Buffer): void {
      clearTimeout(timer);
      stream.off("readable", read).off("end", settle).off("close", settle);
      if (prefix?.length === PREFIX_LENGTH) resolve(prefix);
      else reject(new Refusal("incomplete", "The call carried no message."));
    }
    function read(): void {
      const prefix = stream.read(PREFIX_LENGTH);
      if (prefix) settle(prefix);
    }
    const timer = setTimeout(settle, timeout);
    stream.on("readable", read).on("end", settle).on("close", settle);
  });
}

function bodyOf(stream: ServerHttp2Stream, headers: IncomingHttpHeaders, prefix: Buffer): RequestBody {
  const compression = prefix[0] === 0 ? undefined : String(headers["grpc-encoding"] ?? "");
  if (compression === "" || compression === "identity") {
    throw new Refusal("undecodable", "The message is marked as compressed, but grpc-encoding names no compression.");
  }
  return { stream, compression, length: prefix.readUInt32BE(1) };
}

function succeed(stream: ServerHttp2Stream, response: Buffer): void {
  if (stream.closed || stream.destroyed) return;
  const prefix = Buffer.alloc(PREFIX_LENGTH);
  prefix.writeUInt32BE(response.length, 1);
  stream.respond(RESPONSE_HEAD, { waitForTrailers: true });
  stream.once("wantTrailers", () => stream.sendTrailers({ "grpc-status": 0 }));
  stream.end(Buffer.concat([prefix, response]));
}

function fail(stream: ServerHttp2Stream, { grpcCode, message }: Refusal, status = 200): void {
  if (stream.closed || stream.destroyed) return;
  // Encoding to UTF-8 and back replaces a lone surrogate, on which encodeURI would throw.
  const text = encodeURI(Buffer.from(message.slice(0, 500)).toString());
  stream.respond(
    { ...RESPONSE_HEAD, ":status": status, "grpc-status": grpcCode, "grpc-message": text },
    { endStream: true },
  );
}

/** The listener for the `stream` event of an HTTP/2 server. */
export function grpcHandler(
  receiver: Receiver,
  tokens: Tokens,
): (stream: ServerHttp2Stream, headers: IncomingHttpHeaders) => Promise<void> {
  const { timeout } = receiver.settings;
  const signals = new Map(
    receiver.signals.map((signal) => [
      `/opentelemetry.proto.collector.${signal.name}.v1.${signal.title}Service/Export`,
      signal,
    ]),
  );

  return async (stream, headers) => {
    // A reset is the sender's way to cancel. Whatever is reading the stream sees it close.
    stream.on("error", () => {});
    const path = headers[":path"] ?? "";
    const signal = signals.get(path);
    if (headers[":method"] !== "POST" || !/^application\/grpc(\+proto)?(;|$)/.test(headers["content-type"] ?? "")) {
      fail(stream, new Refusal("unsupported_encoding", "This port serves gRPC with protobuf messages only."), 415);
    } else if (!signal) {
      fail(stream, new Refusal("not_found", `There is no method ${quoted(path)}.`));
    } else {
      try {
        tokens.demand("ingest", headers.authorization);
        const body = bodyOf(stream, headers, await readPrefix(stream, timeout));
        succeed(stream, await receiver.receive(signal, "grpc", "protobuf", body));
      } catch (error) {
        fail(stream, receiver.refuse(signal, "grpc", error));
      }
    }
    if (stream.destroyed) return;
    // Discard what is still coming, but not for ever.
    const timer = setTimeout(() => stream.close(), timeout).unref();
    stream.once("close", () => clearTimeout(timer)).resume();
  };
}
