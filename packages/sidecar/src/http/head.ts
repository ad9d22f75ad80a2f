/** What the sidecar needs from the head of a request or a reply. The rest passes unread. */
export class Head {
  method = "";
  /** As sent: URL parsing would turn /logs/_doc/%2E%2E into /logs/. */
  target = "";
  status = 0;
  contentType: string | undefined;
  contentEncoding: string | undefined;
  /** Elastic's clients refuse a 2xx reply without its X-elastic-product. */
  product: string | undefined;
  contentLength: number | undefined;
  chunked = false;
  /**
   * The framing headers conflict or are invalid, so the sidecar and the engine could disagree on where the body ends.
   */
  ambiguous = false;
  expectsContinue = false;
  /** The request offers to switch to HTTP/2. */
  offersHttp2 = false;
  /** Of a request: the peer's address, or the one in a PROXY header that is believed. No HTTP header can change it. */
  clientAddress: string | undefined;
  /** Of a request: the values of the headers that `keepHeader` was asked for, by position. */
  kept: (string | undefined)[] | undefined;
  /** The connection closes after this message: `Connection: close`, or HTTP/1.0 without keep-alive. */
  last = false;
}

const LONGEST_CACHED_BYTES = 128;
const COLON = 0x3a;
const SPACE = 0x20;
const TAB = 0x09;
const ZERO = 0x30;
const REQUEST_LINE = /^([\w!#$%&'*+.^`|~-]+)[ \t]+([^ \t]+)[ \t]+HTTP\/1\.([01])[ \t]*$/;
const STATUS_LINE = /^HTTP\/1\.[01] [1-9]\d\d(?: |$)/;

/** False if the line does not start an HTTP/1 request. */
export function readRequestLine(head: Head, line: string): boolean {
  const parts = REQUEST_LINE.exec(line);
  if (parts === null) return false;
  head.method = parts[1] as string;
  head.target = parts[2] as string;
  head.last = parts[3] === "0";
  return true;
}

/**
 * Start lines and header values mostly repeat, and comparing bytes with a cached string is cheaper than allocating one.
 */
const stringCache = new Array<string>(256).fill("");

export function textAt(bytes: Buffer, from: number, to: number): string {
  const length = to - from;
  const slot = (length * 7 + (bytes[to - 1] ?? 0) + (bytes[from] ?? 0) * 3) & 255;
  const known = stringCache[slot] as string;
  let same = known.length === length;
  for (let i = 0; same && i < length; i++) same = known.charCodeAt(i) === bytes[from + i];
  if (same) return known;
  const text = bytes.toString("latin1", from, to);
  if (length <= LONGEST_CACHED_BYTES) stringCache[slot] = text;
  return text;
}

/** False if the line does not start an HTTP/1 reply. */
export function readStatusLine(head: Head, line: string): boolean {
  if (!STATUS_LINE.test(line)) return false;
  head.status = 100 * line.charCodeAt(9) + 10 * line.charCodeAt(10) + line.charCodeAt(11) - 111 * ZERO;
  head.last = line[7] === "0";
  return true;
}

function isBlank(byte: number | undefined): boolean {
  return byte === SPACE || byte === TAB;
}

/** Whether the header in `bytes[from, to)` has this name. */
function isNamed(name: string, bytes: Buffer, from: number, to: number): boolean {
  const colon = from + name.length;
  if (colon >= to || bytes[colon] !== COLON) return false;
  for (let i = 0; i < name.length; i++) {
    if (((bytes[from + i] as number) | 0x20) !== (name.charCodeAt(i) | 0x20)) return false;
  }
  return true;
}

/** NaN unless the bytes are 1 to 15 digits, with or without blanks around them. */
function wholeNumberAt(bytes: Buffer, from: number, to: number): number {
  let at = from;
  while (at < to && isBlank(bytes[at])) at++;
  const start = at;
  let value = 0;
  for (; at < to && ((bytes[at] as number) - ZERO) >>> 0 < 10; at++)
    value = 10 * value + ((bytes[at] as number) - ZERO);
  const digits = at - start;
  while (at < to && isBlank(bytes[at])) at++;
  return at === to && digits >= 1 && digits <= 15 ? value : Number.NaN;
}

/** The value of the header in `bytes[from, to)`, if it has this name. No string is allocated for other headers. */
function valueIf(name: string, bytes: Buffer, from: number, to: number): string | undefined {
  if (!isNamed(name, bytes, from, to)) return undefined;
  let start = from + name.length + 1;
  let end = to;
  while (start < end && isBlank(bytes[start])) start++;
  while (start < end && isBlank(bytes[end - 1])) end--;
  return textAt(bytes, start, end);
}

export function readHeader(head: Head, bytes: Buffer, from: number, to: number): void {
  const initial = (bytes[from] as number) | 0x20;
  if (initial === 0x63) {
    readContentHeader(head, bytes, from, to);
  } else if (initial === 0x74) {
    const codings = valueIf("transfer-encoding", bytes, from, to);
    if (codings === undefined) return;
    head.ambiguous ||= head.chunked || head.contentLength !== undefined || !/^chunked$/i.test(codings);
    head.chunked = true;
  } else if (initial === 0x65) {
    head.expectsContinue ||= valueIf("expect", bytes, from, to)?.toLowerCase() === "100-continue";
  } else if (initial === 0x75) {
    const protocols = valueIf("upgrade", bytes, from, to);
    if (protocols !== undefined) head.offersHttp2 ||= /\bh2c?\b/i.test(protocols);
  } else if (initial === 0x78) {
    head.product ??= valueIf("x-elastic-product", bytes, from, to);
  }
}

/** Keeps the first value of each of these headers. */
export function keepHeader(
  head: Head,
  names: readonly (string | undefined)[],
  bytes: Buffer,
  from: number,
  to: number,
): void {
  for (let position = 0; position < names.length; position++) {
    const name = names[position];
    const value = name === undefined ? undefined : valueIf(name, bytes, from, to);
    if (value === undefined) continue;
    head.kept ??= new Array(names.length);
    head.kept[position] ??= value;
  }
}

function readContentHeader(head: Head, bytes: Buffer, from: number, to: number): void {
  if (isNamed("content-length", bytes, from, to)) {
    const value = wholeNumberAt(bytes, from + "content-length:".length, to);
    head.ambiguous ||= head.chunked || Number.isNaN(value) || (head.contentLength ?? value) !== value;
    head.contentLength = value;
    return;
  }
  head.contentType ??= valueIf("content-type", bytes, from, to);
  head.contentEncoding ??= valueIf("content-encoding", bytes, from, to);
  const connection = valueIf("connection", bytes, from, to);
  if (connection === undefined) return;
  if (connection === "keep-alive") head.last = false;
  else if (/\bclose\b/i.test(connection)) head.last = true;
  else if (/\bkeep-alive\b/i.test(connection)) head.last = false;
}
