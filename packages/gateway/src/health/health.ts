import type { HealthEntry, Log } from "@outturn/model";
import type { Clock } from "@outturn/runtime";
import type { Intake } from "../otlp/intake.ts";
import type { Partition } from "../partition/partition.ts";
import type { HealthSettings } from "../settings/health.ts";
import type { OwnMetrics } from "../telemetry/own-metrics.ts";
import { manualCheck } from "./manual-check.ts";
import type { HealthReader } from "./reader.ts";
import { HealthResults } from "./results.ts";
import { type SelfCheckOptions, SelfChecks } from "./self-checks.ts";
import { TriggerLines } from "./trigger-lines.ts";

/** All that the listeners need for health. */
export interface Health {
  readonly intake: Intake;
  readonly reader: HealthReader;
  readonly lines: TriggerLines;
  checkNow(): Promise<HealthEntry[]>;
}

export interface HealthOptions {
  /** The gateway's own name. */
  readonly node: string;
  readonly settings: HealthSettings;
  readonly ownMetrics: OwnMetrics;
  readonly clock: Clock;
  readonly random: () => number;
  readonly log: Log;
  /** What the gateway's checks of itself look at, if that is more than the partition. */
  readonly target?: SelfCheckOptions["target"] | undefined;
}

export interface LocalHealth extends Health {
  checkSelf(): Promise<HealthEntry[]>;
  close(): Promise<void>;
}

/** The health of one partition's nodes and of the gateway itself. Close it before that partition. */
export async function startHealth(
  partition: Partition,
  { node, settings, ownMetrics, log, clock, random, target = partition }: HealthOptions,
): Promise<LocalHealth> {
  const results = new HealthResults(partition, { retentionMs: settings.retention, log, clock, random });
  const record = (entries: readonly HealthEntry[]): Promise<void> => results.recordOwn(entries);
  const selfChecks = new SelfChecks({ node, settings, ownMetrics, target, record, clock });
  const lines = new TriggerLines(clock);
  ownMetrics.gauge("outturn.gateway.trigger_lines", "Nodes that listen for manual checks", "{connection}", () => [
    [{}, lines.size],
  ]);
  await selfChecks.run("Startup");
  selfChecks.start();
  const timeoutMs = settings.requestTimeOutSeconds * 1000;
  const checkSelf = (): Promise<HealthEntry[]> => selfChecks.run("Manual");
  return {
    intake: results,
    reader: results,
    lines,
    checkNow: manualCheck({ timeoutMs, lines, reader: results, checkSelf, clock, random }),
    checkSelf,
    close(): Promise<void> {
      selfChecks.stop();
      return results.close();
    },
  };
}
