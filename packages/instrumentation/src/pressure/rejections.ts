import { OutturnError, type PressureMode, type PressureReason, type PressureRole } from "@outturn/model";
import { wallTime } from "../clock.ts";

/** A refusal, or in shadow mode one that would have been. The bytes include the refused operation's. */
export interface Breach {
  readonly reason: PressureReason;
  readonly role: PressureRole;
  readonly bytes: number;
  /** These three are absent for a reservation, which has no shard. */
  readonly shard?: string;
  readonly shardBytes?: number;
  readonly shardLimit?: number;
  readonly nodeBytes: number;
  readonly nodeLimit: number;
}

const EXPLANATIONS: Readonly<Record<PressureReason, string>> = {
  node_limits: "the node has no room",
  no_successful_request_limits: "the shard has had no success for too long",
  throughput_degradation_limits: "the shard's throughput has fallen",
};

/** Has the `statusCode` that Fastify and Express answer with, and the `type` that the engine gives a 429. */
export class PressureError extends OutturnError {
  override readonly name: string = "PressureError";
  readonly statusCode = 429;
  readonly type = "rejected_execution_exception";
  readonly breach: Breach;

  constructor(breach: Breach) {
    const { role, bytes, shard, reason, shardBytes, shardLimit, nodeBytes, nodeLimit } = breach;
    const where = shard === undefined ? "" : ` on ${shard}`;
    const ofShard = shard === undefined ? "" : ` and the shard ${shardBytes} (limit ${shardLimit})`;
    super(
      "OUTTURN_PRESSURE_REJECTED",
      `Refused a ${role} operation of ${bytes} bytes${where}: ${EXPLANATIONS[reason]}. With it, the node would hold ` +
        `${nodeBytes} bytes (limit ${nodeLimit})${ofShard}. Try again later.`,
    );
    this.breach = breach;
  }
}

interface RejectionCount {
  readonly attributes: { readonly role: PressureRole; readonly reason: PressureReason; readonly mode: PressureMode };
  readonly since: number;
  count: number;
}

/** Breaches by role, reason and mode. */
export class Rejections {
  readonly counts: RejectionCount[] = [];

  add({ role, reason }: Breach, mode: PressureMode): void {
    const known = this.counts.find(({ attributes: a }) => a.role === role && a.reason === reason && a.mode === mode);
    if (known) known.count++;
    else this.counts.push({ attributes: { role, reason, mode }, since: wallTime(), count: 1 });
  }
}
