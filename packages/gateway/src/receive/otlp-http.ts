import { finished, PassThrough, type Readable } from "node:stream";
import type { FastifyError, FastifyInstance, FastifyReply, FastifyRequest } from "fastify";
import { quoted, Refusal } from "../server/refusal.ts";
import type { Receiver } from "./receiver.ts";
import { type Encoding, encode, type Signal } from "./signal.ts";

const MEDIA_TYPES: Readonly<Record<Encoding, string>> = {
  protobuf: "application/x-protobuf",
  json: "application/json",
};

function encodingOf(request: FastifyRequest): Encoding | undefined {
  const mediaType = request.headers["content-type"]?.split(";")[0]?.trim().toLowerCase();
  if (mediaType === MEDIA_TYPES.protobuf) return "protobuf";
  return mediaType === MEDIA_TYPES.json ? "json" : undefined;
}

function unsupported(request: FastifyRequest): Refusal {
  const sent = quoted(request.headers["content-type"] ?? "");
  return new Refusal(
    "unsupported_encoding",
    `Content-Type is ${sent}, not ${MEDIA_TYPES.protobuf} or ${MEDIA_TYPES.json}.`,
  );
}

function schemaOf({ name, title }: Signal): object {
  const body = (description: string): object => ({
    description,
    content: {
      [MEDIA_TYPES.json]: { schema: { type: "object" } },
      [MEDIA_TYPES.protobuf]: { schema: { type: "string", format: "binary" } },
    },
  });
  return {
    summary: `Send ${name} as OTLP, plain or in gzip or zstd`,
    body: body(`An Export${title}ServiceRequest`),
    response: { 200: body(`An Export${title}ServiceResponse`), default: body("A google.rpc.Status") },
  };
}

/**
 * An answer that is written at once, but ends only when the rest of the request has been discarded. Node closes a
 * connection that is not kept alive as soon as the answer ends, and a sender that is still writing then sees only a
 * broken pipe. The server's request time-out ends a sender that never finishes.
 */
function endingAfter(request: Readable, answer: Buffer): Readable {
  const stream = new PassThrough();
  stream.write(answer);
  finished(request.resume(), () => stream.end());
  return stream;
}

/** Serves `POST /v1/{signal}`. Every answer has the encoding of its request. */
export function addOtlpRoutes(app: FastifyInstance, receiver: Receiver): void {
  app.register(async (scope) => {
    // The receiver reads the stream itself, under its budget.
    scope.removeAllContentTypeParsers();
    scope.addContentTypeParser("*", (_request, _stream, done) => done(null));

    for (const signal of receiver.signals) {
      scope.post(`/v1/${signal.name}`, {
        config: { needs: "ingest" },
        schema: schemaOf(signal),
        async handler(request: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> {
          const encoding = encodingOf(request);
          if (!encoding) throw unsupported(request);
          const { "content-encoding": compression, "content-length": length } = request.headers;
          const body = { stream: request.raw, compression, length: length === undefined ? undefined : Number(length) };
          const response = await receiver.receive(signal, "http", encoding, body);
          return reply.type(MEDIA_TYPES[encoding]).send(response);
        },
        errorHandler(error: FastifyError, request: FastifyRequest, reply: FastifyReply): void {
          const refusal = receiver.refuse(signal, "http", error.statusCode === 415 ? unsupported(request) : error);
          const encoding = encodingOf(request) ?? "json";
          const status = encode("Status", { code: refusal.grpcCode, message: refusal.message }, encoding);
          reply
            .code(refusal.status)
            .headers(refusal.headers)
            .type(MEDIA_TYPES[encoding])
            .header("content-length", status.length)
            .send(endingAfter(request.raw, status));
        },
      });
    }
  });
}
