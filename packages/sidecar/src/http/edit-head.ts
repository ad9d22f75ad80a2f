// The only changes that the sidecar ever makes to relayed bytes.

/** A whole request head with another value in its Host header. */
export function withHost(head: Buffer, host: string): Buffer {
  const text = head.toString("latin1").replace(/(\nhost:[ \t]*)[^\r\n]*/gi, (_, name: string) => name + host);
  return Buffer.from(text, "latin1");
}

/** A whole request head without its Expect header, which the sidecar answers: a second 100 confuses some clients. */
export function withoutExpect(head: Buffer): Buffer {
  return Buffer.from(head.toString("latin1").replace(/(?<=\n)expect:[^\n]*\n/gi, ""), "latin1");
}

/** The first bytes of a final reply with `connection: close` added, or unchanged if they hold no such status line. */
export function withClose(reply: Buffer): Buffer {
  const end = reply.indexOf("\n") + 1;
  if (!/^HTTP\/1\.1 [2-5]/.test(reply.toString("latin1", 0, end))) return reply;
  return Buffer.concat([reply.subarray(0, end), Buffer.from("connection: close\r\n"), reply.subarray(end)]);
}
