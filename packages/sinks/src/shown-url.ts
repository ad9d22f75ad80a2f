import { unescape as percentDecoded } from "node:querystring";
import { withoutSecrets } from "@outturn/runtime/settings";

/** Shorter parts of a path are words such as `api` or `v1`, which an answer may use for its own reasons. */
const SHORTEST_SECRET = 4;

/** A URL, or what was meant as one, fit for a message even if its path is a secret, as a webhook's is. */
export function withoutPath(url: string): string {
  return withoutSecrets(url).replace(/^((?:[^/]*\/\/)?[^/#]*)[/#].+/s, "$1/***");
}

/** Takes a URL's path and query out of a text, since many servers repeat them in an error. */
export function withoutPartsOf({ pathname, search }: URL, text: string): string {
  const parts = `${pathname}${search}`.split(/[/?&=]/).flatMap((part) => [part, percentDecoded(part)]);
  const secrets = [
    ...(pathname.length > 1 ? [pathname] : []),
    ...parts.filter((part) => part.length >= SHORTEST_SECRET),
  ];
  return secrets.sort((a, b) => b.length - a.length).reduce((rest, secret) => rest.replaceAll(secret, "***"), text);
}
