import { STATUS_CODES } from "node:http";

export const JSON_TYPE = "application/json; charset=UTF-8";

/** A reply that the sidecar generates itself, in place of the engine. */
export interface LocalReply {
  readonly status: number;
  /**
   * Yields the body in pieces. It is called twice, for the length and for the bytes, and must yield the same each time.
   */
  body(): Iterable<string>;
  readonly retryAfterSeconds?: number | undefined;
}

/** An error in the engine's shape, so that a client library reports its type and reason. */
export function engineError(status: number, type: string, reason: string): LocalReply {
  return { status, body: () => [JSON.stringify({ error: { root_cause: [{ type, reason }], type, reason }, status })] };
}

export function localReplyHead(reply: LocalReply, last: boolean, product?: string): string {
  let length = 0;
  for (const piece of reply.body()) length += Buffer.byteLength(piece);
  const lines = [
    `HTTP/1.1 ${reply.status} ${STATUS_CODES[reply.status]}`,
    `content-type: ${JSON_TYPE}`,
    `content-length: ${length}`,
    ...(product === undefined ? [] : [`X-elastic-product: ${product}`]),
    ...(reply.retryAfterSeconds === undefined ? [] : [`retry-after: ${reply.retryAfterSeconds}`]),
    ...(last ? ["connection: close"] : []),
  ];
  return `${lines.join("\r\n")}\r\n\r\n`;
}
