import type { Route } from "@outturn/opensearch";
import type { Head } from "../http/head.ts";
import type { LocalReply } from "../http/local-reply.ts";

/** What to do with a request's bytes: leave them unread, read and keep them, send them on, or throw them away. */
export type Disposition = "wait" | "hold" | "forward" | "drop";

/** The relay's view of a request that is subject to admission. */
export interface AdmissionPermit {
  readonly disposition: Disposition;
  /** It may be refused, so the sidecar and not the upstream must answer its Expect. */
  readonly refusable: boolean;
  /** The refusal, once it can be sent. */
  readonly reply: LocalReply | undefined;
  body(bytes: Buffer): void;
  /** No more of the body will come, whether or not it is `whole`. */
  end(whole: boolean): void;
  /** No more can be held. */
  decide(): void;
  /** The request is over. */
  close(succeeded: boolean): void;
}

/** Undefined for a request that passes freely. `wake` is called when the fate changes by itself. */
export type Admit = (head: Head, route: Route, wake: () => void) => AdmissionPermit | undefined;
