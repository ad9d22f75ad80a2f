import { STATUS_CODES } from "node:http";

/** A reply that the sidecar gives in the engine's place. */
export interface OwnReply {
  readonly status: number;
  readonly body: string;
  readonly retryAfterSeconds?: number | undefined;
}

/** An error in the engine's shape, so that a client library reports its type and reason. */
export function engineError(status: number, type: string, reason: string): OwnReply {
  return { status, body: JSON.stringify({ error: { root_cause: [{ type, reason }], type, reason }, status }) };
}

export function bytesOf(reply: OwnReply, method: string, last: boolean): Buffer {
  const lines = [
    `HTTP/1.1 ${reply.status} ${STATUS_CODES[reply.status]}`,
    "content-type: application/json; charset=UTF-8",
    `content-length: ${Buffer.byteLength(reply.body)}`,
    ...(reply.retryAfterSeconds === undefined ? [] : [`retry-after: ${reply.retryAfterSeconds}`]),
    ...(last ? ["connection: close"] : []),
  ];
  return Buffer.from(`${lines.join("\r\n")}\r\n\r\n${method === "HEAD" ? "" : reply.body}`);
}
