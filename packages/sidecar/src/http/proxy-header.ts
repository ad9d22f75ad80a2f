// The PROXY protocol, versions 1 and 2: a header in which a balancer names the client, before the client's own bytes.
import { isIP, SocketAddress } from "node:net";

export interface ProxyHeader {
  readonly length: number;
  /** Absent if the balancer speaks for itself, as in a health check, or the client has no IP address. */
  readonly address: string | undefined;
}

/** `partial` if more bytes are needed to tell, and `none` if these do not start with a valid header. */
export type ProxyReading = ProxyHeader | "partial" | "none";

const TEXT_SIGNATURE = Buffer.from("PROXY ");
const LONGEST_TEXT_BYTES = 107;
const BINARY_SIGNATURE = Buffer.from("\r\n\r\n\0\r\nQUIT\n");
const BINARY_PREFIX_BYTES = 16;
const LOCAL_COMMAND = 0x20;
const PROXY_COMMAND = 0x21;
const IPV4_FAMILY = 1;
const IPV6_FAMILY = 2;

function mayStartWith(bytes: Buffer, signature: Buffer): boolean {
  const length = Math.min(bytes.length, signature.length);
  return bytes.compare(signature, 0, length, 0, length) === 0;
}

function readText(bytes: Buffer): ProxyReading {
  const end = bytes.subarray(0, LONGEST_TEXT_BYTES).indexOf("\r\n");
  if (end < 0) return bytes.length < LONGEST_TEXT_BYTES && !bytes.includes("\n") ? "partial" : "none";
  const [, family, address = "", ...rest] = bytes.toString("latin1", 0, end).split(" ");
  if (family === "UNKNOWN") return { length: end + 2, address: undefined };
  const valid = /^TCP[46]$/.test(family ?? "") && isIP(address) !== 0 && !address.includes("%") && rest.length === 3;
  return valid ? { length: end + 2, address } : "none";
}

function readBinary(bytes: Buffer): ProxyReading {
  if (bytes.length < BINARY_PREFIX_BYTES) return "partial";
  const command = bytes[12];
  if (command !== LOCAL_COMMAND && command !== PROXY_COMMAND) return "none";
  const length = BINARY_PREFIX_BYTES + bytes.readUInt16BE(14);
  if (bytes.length < length) return "partial";
  const family = command === PROXY_COMMAND ? bytes.readUInt8(13) >> 4 : 0;
  const addresses = bytes.subarray(BINARY_PREFIX_BYTES, length);
  if (family === IPV4_FAMILY)
    return addresses.length < 12 ? "none" : { length, address: addresses.subarray(0, 4).join(".") };
  if (family !== IPV6_FAMILY) return { length, address: undefined };
  if (addresses.length < 36) return "none";
  const inFull = addresses.toString("hex", 0, 16).replace(/.{4}(?!$)/g, "$&:");
  return { length, address: new SocketAddress({ address: inFull, family: "ipv6" }).address };
}

/** Reads the first bytes of a connection. */
export function readProxyHeader(bytes: Buffer): ProxyReading {
  if (mayStartWith(bytes, TEXT_SIGNATURE)) return readText(bytes);
  return mayStartWith(bytes, BINARY_SIGNATURE) ? readBinary(bytes) : "none";
}
