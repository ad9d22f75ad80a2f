import {
  type Operation,
  type RequestFacts,
  UPSTREAM_UNREACHABLE,
  unknownVerdict,
  type Verdict,
  verdictOfRequest,
} from "@outturn/model";
import {
  asFields,
  type Fields,
  fields,
  type Projection,
  SCALAR,
  type ScanListener,
  templated,
} from "../json/projection.ts";
import type { Sampler } from "../samples.ts";
import { CLUSTERS, ERROR, errorOf, lacksClusters, lacksShards, SEARCHED_SHARDS } from "./fields.ts";

export type CountItems = (
  operation: Operation,
  index: string | undefined,
  verdict: Verdict,
  count: number,
  sent?: string,
) => void;

const ERROR_ONLY = fields({ error: ERROR });
const SEARCH = templated({
  ...fields({ error: ERROR, timed_out: SCALAR, _shards: SEARCHED_SHARDS, _clusters: CLUSTERS }),
  readsAhead: true,
});
const NOTHING: Fields = {};

/**
 * Derives the verdict of one reply. This base class reads only the status and the error's type, and each kind of reply
 * extends it.
 */
export class ReplyReader implements ScanListener {
  /** The reply's status, once its head has come. */
  status = 0;
  /** The last whole document of the reply. */
  top: Fields | undefined;
  /** Set only with `logSamples`. */
  sample: Sampler | undefined;

  /** The parts of the body to read, or undefined if the status is enough. */
  projection(): Projection | undefined {
    return this.status < 400 ? undefined : ERROR_ONLY;
  }

  elements(_element: unknown, _count: number): void {}

  document(document: unknown): void {
    this.top = asFields(document);
  }

  enough(_document: Fields): boolean {
    return false;
  }

  /** The request's verdict, once the reply is complete. */
  verdict(readable: boolean): Verdict {
    const status = this.status;
    const top = readable ? this.top : undefined;
    // An error status is a failure even if the body is unreadable. An unreadable 404 cannot be taken for a plain "not
    // found".
    if (status >= 400) {
      const error = readable ? errorOf(top?.error) : { failed: true };
      return verdictOfRequest({ status, ...error, ...this.facts(top ?? NOTHING) });
    }
    if (status >= 300 || !this.projection()) return verdictOfRequest({ status });
    return top ? verdictOfRequest({ status, ...this.facts(top) }) : unknownVerdict(status, "unreadable");
  }

  /** Counts the items that the reply did not list. `replied` is false if the exchange broke off. */
  countUnlisted(_verdict: Verdict, _replied: boolean): void {}

  /** The part of the reply that tells why the request failed. */
  get evidence(): Fields | undefined {
    return this.top;
  }

  protected facts(_top: Fields): Partial<RequestFacts> {
    return NOTHING;
  }
}

/**
 * The verdict of a write that the reply does not list. It is the request's verdict only if nothing can have been
 * executed, and otherwise `unknown`.
 */
export function verdictOfUnlisted(request: Verdict, replied: boolean): Verdict {
  if (request === UPSTREAM_UNREACHABLE || request.outcome === "unknown") return request;
  const refused = request.status >= 400 || (request.status >= 300 && request.outcome !== "success");
  return replied && refused ? request : unknownVerdict(request.status, "unreadable");
}

/** A search, which answers 200 as long as one shard did. */
export class ShardsReplyReader extends ReplyReader {
  override projection(): Projection {
    return SEARCH;
  }

  /** These fields and `_clusters` come before the hits, which are then neither scanned nor inflated. */
  override enough(document: Fields): boolean {
    return document.timed_out !== undefined && document._shards !== undefined;
  }

  protected override facts(top: Fields): Partial<RequestFacts> {
    return {
      timedOut: top.timed_out === true,
      shardFailures: lacksShards(top),
      partial: lacksClusters(top) ? "cluster_failures" : undefined,
    };
  }
}
