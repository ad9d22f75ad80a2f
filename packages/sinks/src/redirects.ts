import { printable } from "@outturn/model";
import { withoutSecrets } from "@outturn/runtime/settings";

const MOST_REDIRECTS = 5;
/** 303 is not among them: it asks for a GET, which would carry no data. */
const FOLLOWED = new Set([301, 302, 307, 308]);

/** One request of a chain of redirects. */
export interface Hop {
  readonly url: URL;
  /** Whether it may carry credentials. Once a chain has left the configured receiver, none of its requests may. */
  readonly trusted: boolean;
  readonly redirects: number;
}

/** Where a 3xx answer leads. Throws if it must not be followed, and names URLs as `shown` does. */
export function nextHop(
  { url, trusted, redirects }: Hop,
  status: number,
  location: unknown,
  shown: (url: URL) => string = ({ href }) => withoutSecrets(href),
): Hop {
  const next = typeof location === "string" && URL.canParse(location, url.href) ? new URL(location, url) : undefined;
  const refusal = (why: string): Error => {
    const target = next ? ` to ${printable(shown(next).slice(0, 300))}` : "";
    return new Error(`${shown(url)} answered ${status}${target}, which is not followed: ${why}.`);
  };
  if (!next || !/^https?:$/.test(next.protocol)) throw refusal("it names no HTTP URL");
  if (!FOLLOWED.has(status)) throw refusal("it does not ask to post the data again");
  if (url.protocol === "https:" && next.protocol === "http:") throw refusal("it leaves TLS");
  if (redirects === MOST_REDIRECTS) throw refusal(`${MOST_REDIRECTS} redirects came before it`);
  const isUpgrade = next.hostname === url.hostname && next.protocol !== url.protocol;
  return { url: next, trusted: trusted && (next.origin === url.origin || isUpgrade), redirects: redirects + 1 };
}
