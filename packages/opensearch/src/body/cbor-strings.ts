// The engine writes a string of more than about 4,000 characters as a run of chunks, which cbor-x refuses.
// No field that is read is that long, so each such string is replaced by an empty one.

const BYTES = 2;
const TEXT = 3;
const CHUNKED = 31;
const BREAK = 0xff;

/**
 * The offset of the next CBOR data item's head, past this item's argument and, for a definite-length string, its
 * content.
 */
function nextHead(bytes: Buffer, at: number): number {
  const head = bytes[at] as number;
  const info = head & 31;
  const width = info >= 24 && info < 28 ? 2 ** (info - 24) : 0;
  if ((head >> 5 !== BYTES && head >> 5 !== TEXT) || info === CHUNKED) return at + 1 + width;
  let length = width === 0 ? info : 0;
  for (let place = 1; place <= width; place++) length = length * 256 + (bytes[at + place] ?? 0);
  return at + 1 + width + length;
}

export function withoutChunkedStrings(bytes: Buffer): Buffer {
  const kept: Buffer[] = [];
  let from = 0;
  for (let at = 0; at < bytes.length; at = nextHead(bytes, at)) {
    const head = bytes[at] as number;
    if (head !== (BYTES << 5) + CHUNKED && head !== (TEXT << 5) + CHUNKED) continue;
    kept.push(bytes.subarray(from, at), Buffer.of(head - CHUNKED));
    while (at < bytes.length && bytes[at] !== BREAK) at = nextHead(bytes, at);
    from = at + 1;
  }
  return from === 0 ? bytes : Buffer.concat([...kept, bytes.subarray(from)]);
}
