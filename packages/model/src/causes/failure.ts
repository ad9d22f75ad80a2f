import type { Failure, Verdict } from "../outcome.ts";
import type { FailureCause } from "./catalogue.ts";

/** The reasons that Outturn itself gives. */
const BY_REASON: ReadonlyMap<string | undefined, FailureCause> = new Map([
  ["client_closed", "client_left"],
  ["upstream_unreachable", "engine_unreachable"],
  ["upstream_reset", "engine_unreachable"],
  ["timeout", "timed_out"],
  ["timed_out", "timed_out"],
]);

/** Why a request or an item failed. Where its reader found no more, the reason and the status decide. */
export function failureOf({ failure, reason }: Verdict): Failure {
  if (failure) return failure;
  const cause = BY_REASON.get(reason);
  return cause ? { cause } : { cause: "other", subject: reason };
}
