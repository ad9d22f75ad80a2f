// What an HTTP receiver means by a status that is no success. The protocols say only whether a request may be repeated.
// Whether anything of it was kept, and how much the receiver takes at once, can only be read from the body.

export type Refusal =
  /** About the sender or the address. The request must not be repeated, but nothing is wrong with its data. */
  | { readonly kind: "sender" }
  /** The request may be repeated. */
  | { readonly kind: "unavailable" }
  /** The same, because of a rate limit. A request above the `burst`, in samples, can never pass. */
  | { readonly kind: "throttled"; readonly burst: number | undefined }
  | { readonly kind: "too-large" }
  /** About the data, and final. */
  | { readonly kind: "data" };

const SENDER_STATUSES = new Set([401, 402, 403, 404, 405, 407, 408, 410, 414, 415, 421, 426, 431]);

/** Mimir's status for a rate limit, if it is set to report overload. */
const OVERLOADED = 529;

/** Mimir's two ways to state its burst size. Its limit on requests has a burst too, which is no size. */
const BURST = /(?:items\/s with a maximum allowed burst of|burst size limit, set to) (\d+)/;

/** `isRetried` is the protocol's own rule. `retryStatuses` are the user's, and come before all else. */
export function refusalOf(
  status: number,
  text: string,
  isRetried: (status: number) => boolean,
  retryStatuses: readonly number[],
): Refusal {
  const isAsked = retryStatuses.includes(status);
  if (status === 429 || status === OVERLOADED) {
    // Mimir has kept the series within its limit, and waiting would not make room for the others.
    if (!isAsked && text.includes("err-mimir-max-active-series")) return { kind: "data" };
    if (/request rate limit|active series limit/.test(text)) return { kind: "unavailable" };
    const burst = BURST.exec(text)?.[1];
    return { kind: "throttled", burst: burst === undefined ? undefined : Number(burst) };
  }
  if (isAsked || isRetried(status)) return { kind: "unavailable" };
  if (status === 413 || text.includes("err-mimir-distributor-max-write-message-size")) return { kind: "too-large" };
  const isAboutSender =
    status < 400 || SENDER_STATUSES.has(status) || text.includes("err-mimir-tenant-too-many-ha-clusters");
  return { kind: isAboutSender ? "sender" : "data" };
}

/** Mimir names its errors. Cortex, and the services built on it, name the tenant or the limit. */
const KEEPS_THE_REST = /err-mimir-|\buser=\S+: |per-(?:user|metric|labelset) series limit/;

/** How many samples are lost for certain, if the text is that of a receiver that keeps the good ones. */
export function refusedPartOf(text: string): number | undefined {
  if (!KEEPS_THE_REST.test(text)) return undefined;
  // These report only a request's first fault, except for Mimir's limit on active series.
  return Number(/(\d+) series were rejected/.exec(text)?.[1] ?? 1);
}
