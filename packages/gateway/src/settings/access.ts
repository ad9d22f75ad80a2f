import { BlockList, isIP } from "node:net";
import type { Listener } from "@outturn/runtime/settings";
import { z } from "zod";

const token = z
  .string("A token is text. Put it in quotes.")
  .regex(/^[\x21-\x7e]+$/, "A token is one or more ASCII letters, digits or signs, with no space.")
  .optional();

export const accessSettings = z
  .strictObject({
    ingestToken: token.describe("The bearer token that may send exports, and nothing else."),
    readToken: token.describe("The bearer token that may look at the API and the console."),
    operateToken: token.describe("The bearer token that may look, trigger health checks and take a backup."),
    insecure: z.boolean().default(false).describe("Allows the gateway to listen beyond loopback with no token."),
    hosts: z
      .array(z.string().regex(/^[\w.*-]+$/, "Write a host name without scheme or port, such as outturn.example.org."))
      .default([])
      .describe("Further host names, with `*`, by which a gateway with no token may be reached on loopback."),
  })
  .prefault({});
export type AccessSettings = z.output<typeof accessSettings>;

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet("127.0.0.0", 8);
LOOPBACK.addAddress("::1", "ipv6");

export function isLoopback(host: string): boolean {
  if (!isIP(host)) return host.toLowerCase() === "localhost";
  return LOOPBACK.check(host, isIP(host) === 6 ? "ipv6" : "ipv4");
}

export function hasToken({ ingestToken, readToken, operateToken }: AccessSettings): boolean {
  return Boolean(ingestToken || readToken || operateToken);
}

/** Throws if a reload would take the last token away. */
export function checkTokenChange(hadToken: boolean, next: AccessSettings): void {
  if (hadToken && !hasToken(next))
    throw new Error("access: no token is left, which would let anyone in. That takes a restart.");
}

/** The listeners that would be open to the network without a token, each with what to do about it. */
export function unguardedListeners(
  listeners: Readonly<Record<"http" | "grpc", Listener | null>>,
  access: AccessSettings,
): { key: "http" | "grpc"; message: string }[] {
  if (access.insecure || hasToken(access)) return [];
  return (["http", "grpc"] as const).flatMap((key) => {
    const host = listeners[key]?.host;
    if (host === undefined || isLoopback(host)) return [];
    const remedy = "Set OUTTURN_INGEST_TOKEN and OUTTURN_READ_TOKEN, or pass --insecure to let anyone in.";
    return { key, message: `"${host}" is beyond loopback, and no token is set. ${remedy}` };
  });
}
