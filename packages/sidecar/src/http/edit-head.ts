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

/** Takes the elements that match out of a list header, and the header itself if none is left. */
function withoutElements(head: string, name: string, unwanted: RegExp): string {
  return head.replace(new RegExp(`(?<=\\n)(${name}:)([^\\r\\n]*)(\\r?\\n)`, "gi"), (line, start, list: string, end) => {
    const elements = list.split(",").map((element) => element.trim());
    const kept = elements.filter((element) => !unwanted.test(element));
    if (kept.length === elements.length) return line;
    return kept.length === 0 ? "" : `${start} ${kept.join(", ")}${end}`;
  });
}

/** A whole request head without its offer of HTTP/2, which a server is free to ignore. Other offers stay. */
export function withoutHttp2Offer(head: Buffer): Buffer {
  const text = withoutElements(head.toString("latin1"), "upgrade", /^h2c?\b/i);
  const options = /\nupgrade:/i.test(text) ? /^http2-settings$/i : /^(upgrade|http2-settings)$/i;
  const declined = withoutElements(text, "connection", options).replace(/(?<=\n)http2-settings:[^\n]*\n/gi, "");
  return Buffer.from(declined, "latin1");
}

/** A whole request head whose only X-Forwarded-For is `address`. Some servers read `_` in a name as `-`. */
export function withForwardedFor(head: Buffer, address: string): Buffer {
  const text = withoutElements(head.toString("latin1"), "connection", /^x-forwarded-for$/i)
    .replace(/(?<=\n)x[-_]forwarded[-_]for:[^\n]*\n/gi, "")
    .replace(/\r?\n$/, (end) => `X-Forwarded-For: ${address}\r\n${end}`);
  return Buffer.from(text, "latin1");
}

/**
 * Whether every server would see the same headers in a whole head. Folded lines, a space before the colon and a bare CR
 * are read differently by different parsers, and could hide a header, or a whole request, from the edits above.
 */
export function isWellFormed(head: Buffer): boolean {
  const [start = "", ...lines] = head
    .toString("latin1")
    .replace(/^(\r?\n)+/, "")
    .split(/\r?\n/)
    .slice(0, -2);
  return !start.includes("\r") && lines.every((line) => /^[\w!#$%&'*+.^`|~-]+:[^\r]*$/.test(line));
}

/** The first bytes of a final reply with `connection: close` added, or unchanged if they hold no such status line. */
export function withClose(reply: Buffer): Buffer {
  const end = reply.indexOf("\n") + 1;
  if (!/^HTTP\/1\.1 [2-5]/.test(reply.toString("latin1", 0, end))) return reply;
  return Buffer.concat([reply.subarray(0, end), Buffer.from("connection: close\r\n"), reply.subarray(end)]);
}
