// A browser on the gateway's machine reaches loopback on behalf of any page that it shows.
import type { IncomingHttpHeaders } from "node:http";
import { isIP } from "node:net";
import { wildcard } from "@outturn/model";
import { quoted, Refusal } from "../refusal.ts";

/** Throws if a browser says that a page of another origin made the request. Other clients send neither header. */
export function refuseOtherSites(method: string, headers: IncomingHttpHeaders): void {
  const { origin, host, "sec-fetch-site": site } = headers;
  // Sec-Fetch-Site comes first, since it still holds behind a proxy that rewrites Host.
  const own =
    site === undefined
      ? origin === undefined || origin === `http://${host}` || origin === `https://${host}`
      : site === "same-origin" || site === "none";
  // The page that holds a link cannot read the tab that it opens.
  const link = method === "GET" && headers["sec-fetch-mode"] === "navigate" && headers["sec-fetch-dest"] === "document";
  if (!own && !link) throw new Refusal("cross_site", "A page of another site may not use this gateway.");
}

/**
 * A check of the Host header against DNS rebinding, in which a site points its own name at 127.0.0.1 and so becomes
 * the gateway's origin. An address or `localhost` cannot be rebound.
 */
export function hostCheck(allowed: readonly string[]): (host: string | undefined) => void {
  const tests = ["localhost", "*.localhost", ...allowed].map((pattern) => wildcard(pattern.toLowerCase()));
  return (host = "localhost") => {
    const name = host
      .toLowerCase()
      .replace(/:\d*$/, "")
      .replace(/^\[(.*)\]$|\.$/, "$1");
    if (isIP(name) || tests.some((fits) => fits(name))) return;
    throw new Refusal(
      "unknown_host",
      `${quoted(name)} is not this gateway's name. Add it to access.hosts, or set a token.`,
    );
  };
}
