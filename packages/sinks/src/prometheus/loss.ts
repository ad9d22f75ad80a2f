import type { SeriesList } from "../columns/series-list.ts";
import type { EndpointResponse } from "../endpoint.ts";
import { refusedPartOf } from "../http/refusal.ts";
import { sampleCountOf } from "./translator.ts";

/** What a final refusal cost. */
export type Loss =
  /** The request's time is outside of what the receiver takes, so all of it is lost. */
  | { readonly kind: "too-old" }
  /** The receiver kept the good samples. At least `samples` were not. */
  | { readonly kind: "part"; readonly samples: number }
  /** Nothing was kept, though a part of the request may be fine by itself. */
  | { readonly kind: "all" };

const OUT_OF_TIME = /out of bounds|too old sample|err-mimir-(?:sample-timestamp-too-old|too-far-in-)/;

/** Thanos counts each kind of fault. Every replica reports the same samples, so only the largest count is certain. */
function countedByThanos(text: string): number {
  const byFault = new Map<string, number>();
  for (const [, count, fault = ""] of text.matchAll(/add (\d+) (?:samples|series): ([a-z -]+)/g)) {
    byFault.set(fault, Math.max(byFault.get(fault) ?? 0, Number(count)));
  }
  return [...byFault.values()].reduce((sum, count) => sum + count, 0);
}

/** Remote write 2.0 says how much was written. */
function writtenOf({ headers }: EndpointResponse): number {
  const of = (what: string): number => Number(headers[`x-prometheus-remote-write-${what}-written`]) || 0;
  return of("samples") + of("histograms");
}

/** `sent` is the number of samples in the request. */
export function lossOf(answer: EndpointResponse, sent: number): Loss {
  const text = answer.body.toString();
  const written = writtenOf(answer);
  const counted = countedByThanos(text);
  if (OUT_OF_TIME.test(text) && written === 0 && (counted === 0 || counted >= sent)) return { kind: "too-old" };
  if (counted > 0 || answer.status === 409) return { kind: "part", samples: Math.max(1, counted) };
  if (written > 0) return { kind: "part", samples: Math.max(1, sent - written) };
  const samples = refusedPartOf(text);
  return samples === undefined ? { kind: "all" } : { kind: "part", samples };
}

/** A receiver counts samples and does not say whose, so this many of the list's series are lost for certain. */
export function fewestSeriesWith(samples: number, list: SeriesList): number {
  let left = samples;
  const counts = list.map(sampleCountOf).sort((a, b) => b - a);
  const last = counts.findIndex((count) => {
    left -= count;
    return left <= 0;
  });
  return last < 0 ? list.length : last + 1;
}
