import type { PressureReason } from "@outturn/model";
import { wallTime } from "../clock.ts";
import type { PressureSettings } from "./settings.ts";
import { Throughput } from "./throughput.ts";

/**
 * Tracks the operations of one role on one shard, and detects when the shard is unhealthy. Times are monotonic
 * milliseconds.
 */
export class ShardRoleTracker {
  bytes = 0;
  releasedBytes = 0;
  operations = 0;
  milliseconds = 0;
  /** Wall time, for display only. */
  lastSuccess: number | undefined;
  readonly #throughput = new Throughput();
  /** Operations begun since the last success. */
  #outstanding = 0;
  /**
   * The time of the last success. If the shard then went idle, the start of the next operation: idle time is not a
   * stall.
   */
  #waitingSince: number | undefined;

  begin(now: number): void {
    this.operations++;
    this.#outstanding++;
    this.#waitingSince ??= now;
  }

  /** An operation turned out not to be for this shard, so the shard is not waiting on it. */
  withdraw(bytes: number): void {
    this.bytes -= bytes;
    this.#outstanding = Math.max(0, this.#outstanding - 1);
    if (this.bytes === 0 && this.#outstanding === 0) this.#waitingSince = undefined;
  }

  end(bytes: number, began: number, now: number, succeeded: boolean, window: number): void {
    this.bytes -= bytes;
    this.releasedBytes += bytes;
    this.milliseconds += now - began;
    if (!succeeded) return;
    this.lastSuccess = wallTime();
    this.#outstanding = 0;
    this.#waitingSince = this.bytes > 0 ? now : undefined;
    this.#throughput.add(bytes, now - began, window);
  }

  /** How long it has been waiting for a success. */
  waitedMs(now: number): number {
    return now - (this.#waitingSince ?? now);
  }

  unhealthyReason(now: number, settings: PressureSettings): PressureReason | undefined {
    // Only a success clears either condition, so a shard with nothing in flight must always admit an operation.
    if (this.bytes === 0) return undefined;
    if (this.waitedMs(now) > settings.successTimeout && this.#outstanding > settings.maxOutstanding) {
      return "no_successful_request_limits";
    }
    const degraded = this.#throughput.degradation(settings.throughputWindow) > settings.degradationFactor;
    return degraded ? "throughput_degradation_limits" : undefined;
  }
}
