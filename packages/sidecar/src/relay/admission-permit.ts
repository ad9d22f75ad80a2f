import type { Route, Steps } from "@outturn/opensearch";
import type { Head } from "../http/head.ts";
import type { LocalReply } from "../http/local-reply.ts";

/**
 * What the relay does with a request's bytes: leave them in the socket (`wait`), read and buffer them (`hold`),
 * `forward` them or `drop` them.
 */
export type Disposition = "wait" | "hold" | "forward" | "drop";

/** The relay's view of a request that is subject to admission. */
export interface AdmissionPermit {
  readonly disposition: Disposition;
  /** The request may be refused, so the sidecar and not the upstream must answer its `Expect: 100-continue`. */
  readonly refusable: boolean;
  /** The refusal, once it can be sent. */
  readonly reply: LocalReply | undefined;
  body(bytes: Buffer): Steps;
  /** No more of the body will come, whether or not it is `whole`. */
  end(whole: boolean): void;
  /** Forces the decision now, because the relay can buffer no more of the request. */
  decide(): void;
  /** Releases the request's bytes once it has ended. */
  close(succeeded: boolean): void;
}

/**
 * Undefined for a request that is not subject to admission. `wake` is called when the disposition changes outside a
 * call from the relay.
 */
export type Admit = (head: Head, route: Route, wake: () => void) => AdmissionPermit | undefined;
