import { expect, test } from "vitest";
import { readProxyHeader } from "./proxy-header.ts";

const binary = (hex) => Buffer.from(`0d0a0d0a000d0a515549540a${hex.replaceAll(" ", "")}`, "hex");
const text = (line) => Buffer.from(line, "latin1");

test.each([
  ["text, IPv4", text("PROXY TCP4 10.1.2.3 10.0.0.1 5000 9200\r\n"), "10.1.2.3"],
  ["text, IPv6", text("PROXY TCP6 2001:db8::1 ::1 5000 9200\r\n"), "2001:db8::1"],
  ["text, unknown", text("PROXY UNKNOWN\r\n"), undefined],
  ["binary, IPv4 with an extension", binary("21 11 0010 0a010203 0a000001 1388 23f0 04 0001 00"), "10.1.2.3"],
  ["binary, IPv6", binary(`21 21 0024 20010db8${"0".repeat(23)}1 ${"0".repeat(32)} 1388 23f0`), "2001:db8::1"],
  ["binary, a health check", binary("20 11 000c 0a010203 0a000001 1388 23f0"), undefined],
])("a header in %s is read once it is whole", (_, header, address) => {
  for (let cut = 1; cut < header.length; cut++) expect(readProxyHeader(header.subarray(0, cut))).toBe("partial");
  expect(readProxyHeader(Buffer.concat([header, text("GET /")]))).toEqual({ length: header.length, address });
});

test.each([
  text("PUT /a HTTP/1.1\r\n"),
  text("\r\nGET / HTTP/1.1\r\n"),
  text("PROXY / HTTP/1.1\r\n"),
  text("PROXY TCP4 somewhere 10.0.0.1 1 2\r\n"),
  text(`PROXY ${"x".repeat(101)}`),
  binary("31 11 0000"),
  binary("21 11 0004 0a010203"),
])("other bytes are no header: %#", (bytes) => {
  expect(readProxyHeader(bytes)).toBe("none");
});
