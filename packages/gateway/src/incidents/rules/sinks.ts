import type { SinkStatus } from "@outturn/model";
import type { Policy, Sign } from "./sign.ts";

/** A hanging send reports no error, so a sink that lags this much is failing too. */
const FAR_BEHIND_SECONDS = 60;
const LONGEST_DETAIL = 300;

/** In a fleet a sink has a status for each partition, and any of them is enough. */
export function sinkSigns(sinks: readonly SinkStatus[], { closeAfterMs }: Policy): Sign[] {
  return sinks.flatMap(({ name, state, lag, last_error }) => {
    if (state === "ok" && lag.seconds < FAR_BEHIND_SECONDS) return [];
    const detail = state === "ok" ? `It is ${Math.round(lag.seconds)} s behind` : last_error?.message;
    const holdMs = (closeAfterMs * 2) / 3;
    return { cause: "sink_failing", subject: name, weight: 1, holdMs, detail: detail?.slice(0, LONGEST_DETAIL) };
  });
}
