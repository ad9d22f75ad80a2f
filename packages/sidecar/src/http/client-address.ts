import { BlockList, isIP, isIPv6, type Socket } from "node:net";
import { readProxyHeader } from "./proxy-header.ts";

/** An IPv4 client of a dual-stack listener appears as `::ffff:10.0.0.1`. */
export function plainAddress(address: string | undefined): string | undefined {
  return address?.replace(/^::ffff:(?=\d+\.)/i, "");
}

export function isAddressRange(text: string): boolean {
  const [, address = "", bits = "0"] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  return isIP(address) !== 0 && Number(bits) <= (isIPv6(address) ? 128 : 32);
}

/** Each range is an address, with or without a prefix length. */
export function inRanges(ranges: readonly string[]): (address: string | undefined) => boolean {
  const list = new BlockList();
  const familyOf = (address: string): "ipv4" | "ipv6" => (isIPv6(address) ? "ipv6" : "ipv4");
  for (const range of ranges) {
    const [address = "", bits] = range.split("/");
    if (bits === undefined) list.addAddress(address, familyOf(address));
    else list.addSubnet(address, Number(bits), familyOf(address));
  }
  return (address) => ranges.length > 0 && address !== undefined && list.check(address, familyOf(address));
}

/**
 * Takes a PROXY header off the start of a socket, if it has one, and calls `done` with the address in it. The bytes
 * after the header are left to be read. `done` is not called until there are some, so a balancer's check never gets that far.
 */
export function takeProxyHeader(socket: Socket, done: (address: string | undefined) => void): void {
  let bytes = Buffer.alloc(0);
  const ended = (): void => void socket.destroy();
  const read = (): void => {
    const piece: Buffer | null = socket.read();
    if (piece === null) return;
    bytes = Buffer.concat([bytes, piece]);
    const header = readProxyHeader(bytes);
    if (header === "partial") return;
    const rest = header === "none" ? bytes : bytes.subarray(header.length);
    if (rest.length === 0) return;
    socket.off("readable", read).off("end", ended);
    socket.unshift(rest);
    done(header === "none" ? undefined : plainAddress(header.address));
  };
  socket.on("readable", read).on("end", ended);
}
