// `sidecar.logSamples`: the one way in which an error's message, and so a user's data, may leave the sidecar.
import { chainOf, foldIndex, type Log, MOST_SHARD_FAILURES } from "@outturn/model";
import { asFields } from "./json/projection.ts";

export const SAMPLE_MESSAGE = "a sample of a failure. It may hold users' data";

const EVERY_MS = 60_000;
/** At most this many samples are logged in a minute. */
const MOST_KINDS = 1000;
const LONGEST_SAMPLE_CHARS = 4000;

/** Lets through one sample a minute for each cause and index. */
export class SampleLimiter {
  readonly #now: () => number;
  /** When each kind was let through, the oldest first. */
  readonly #loggedAtMs = new Map<string, number>();

  constructor(now: () => number = (): number => performance.now()) {
    this.#now = now;
  }

  admits({ cause, index }: { readonly cause?: string; readonly index?: string | undefined }): boolean {
    const nowMs = this.#now();
    for (const [kind, atMs] of this.#loggedAtMs) {
      if (nowMs - atMs < EVERY_MS) break;
      this.#loggedAtMs.delete(kind);
    }
    const kind = `${cause} ${index ?? ""}`;
    if (this.#loggedAtMs.has(kind) || this.#loggedAtMs.size >= MOST_KINDS) return false;
    this.#loggedAtMs.set(kind, nowMs);
    return true;
  }
}

/** Takes the part of a reply that tells of a failure: a reply or an item, or an entry of a list of failures. */
export type Sampler = (cause: string, index: string | undefined, holder: unknown) => void;

function errorsIn(holder: unknown): unknown[] {
  const { error, cause, reason, _shards } = asFields(holder) ?? {};
  const shards = asFields(error)?.failed_shards ?? asFields(_shards)?.failures;
  const listed = Array.isArray(shards) ? shards.slice(0, MOST_SHARD_FAILURES) : [];
  return [error, cause, reason, ...listed.map((entry) => asFields(entry)?.reason)].filter(Boolean);
}

function wordsOf(error: unknown): string[] {
  if (typeof error === "string") return [error];
  return chainOf(error).map(({ type, reason }) => [type, reason].filter((part) => typeof part === "string").join(": "));
}

export function sampler(log: Pick<Log, "warn">, limiter: SampleLimiter = new SampleLimiter()): Sampler {
  return (cause, named, holder) => {
    const errors = errorsIn(holder);
    const index = named && foldIndex(named.slice(0, 255));
    if (errors.length === 0 || !limiter.admits({ cause, index })) return;
    const sample = [...new Set(errors.flatMap(wordsOf))].join("; ").slice(0, LONGEST_SAMPLE_CHARS);
    log.warn({ cause, index, sample }, SAMPLE_MESSAGE);
  };
}
