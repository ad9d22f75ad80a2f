import { type Log, LogOnce } from "@outturn/model";
import type { Clock } from "@outturn/runtime";
import type { PointTally } from "../ledger/count/counting.ts";
import { REJECTIONS, type Rejections } from "../otlp/rejections.ts";
import { HOUR } from "../time/units.ts";

/** Logs what only the operator can mend. A fleet has answered the sender before it counts, so there nobody else is told. */
export class CrowdWarnings {
  readonly #logOnce: LogOnce;

  constructor(log: Log, clock: Clock) {
    this.#logOnce = new LogOnce(log, { ms: HOUR, elapsed: () => clock.elapsed() });
  }

  note({ clash }: PointTally, rejections: Rejections): void {
    for (const [reason, { metric }] of rejections.byReason) {
      if (!reason.endsWith("_limit")) continue;
      this.#logOnce.began(reason, `rejecting points with ${REJECTIONS[reason]}`, { fields: { reason, metric } });
    }
    if (!clash) return;
    this.#logOnce.began(
      `namespaces/${clash.cluster}`,
      "one node reports from two namespaces, and their counts are added up; set gateway.namespaceInCluster to keep them apart",
      { fields: clash },
    );
  }
}
