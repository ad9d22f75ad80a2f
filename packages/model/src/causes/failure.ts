import type { Failure, Verdict } from "../outcome.ts";
import type { FailureCause } from "./catalogue.ts";
import { matchError } from "./match.ts";

const BY_STATUS: ReadonlyMap<number, FailureCause> = new Map([
  [401, "unauthenticated"],
  [403, "forbidden"],
  [407, "unauthenticated"],
  [408, "timed_out"],
  [413, "too_large"],
]);

/** The cause that a status shows by itself. The engine also answers 403 with errors of its own that refuse no user. */
export function failureOfStatus({ status, reason }: Verdict): Failure | undefined {
  const cause = status === 403 && reason?.endsWith("_exception") ? undefined : BY_STATUS.get(status);
  return cause && { cause };
}

/** Why a request or an item failed. Where its reader found no more, the reason and the status decide. */
export function failureOf(verdict: Verdict): Failure {
  const { failure, status, reason } = verdict;
  return (
    failure ??
    matchError(reason ?? "", "", { status, category: "others" })?.failure ??
    failureOfStatus(verdict) ?? { cause: "other", subject: reason }
  );
}
