import { randomBytes } from "node:crypto";
import type { GatewayClient } from "../export/gateway-client.ts";
import type { PushSettings } from "../export/push-settings.ts";
import type { Instrument } from "../instrument.ts";
import type { Troubles } from "../troubles.ts";
import { HealthExporter } from "./exporter.ts";
import type { HealthMonitor } from "./monitor.ts";
import { TriggerStream } from "./trigger-stream.ts";

/** Connects a monitor to the gateways. Until its first result, nothing is sent and no connection is opened. */
export class HealthPush {
  readonly dropped: Instrument;
  readonly #exporters: readonly HealthExporter[];
  #triggerStreams: readonly TriggerStream[] | undefined;

  constructor(monitor: HealthMonitor, clients: readonly GatewayClient[], settings: PushSettings, troubles: Troubles) {
    const { backlog, timing } = monitor;
    const { resource, timeoutMs } = settings;
    const intervalSeconds = Math.max(
      timing.triggerIntervalSeconds,
      timing.pingWaitSeconds,
      timing.requestTimeOutSeconds,
    );
    const source = { resource, process: randomBytes(8).toString("hex"), intervalSeconds };
    this.#exporters = clients.map((client) => new HealthExporter(client, { backlog, source, timeoutMs, troubles }));
    this.dropped = {
      name: "outturn.health.dropped_results",
      kind: "counter",
      unit: "{result}",
      description: "Health results that were dropped because a gateway was away for too long",
      read: (report) => {
        if (backlog.dropped > 0) report(backlog.dropped);
      },
    };
    monitor.onResult = (): void => {
      this.#triggerStreams ??= clients.map(
        (client) => new TriggerStream(client, timeoutMs, (trigger) => monitor.answer(trigger)),
      );
      for (const exporter of this.#exporters) exporter.wake();
    };
    if (backlog.after({ taken: 0 }, 1).length > 0) monitor.onResult();
  }

  async flush(signal: AbortSignal): Promise<void> {
    await Promise.all(this.#exporters.map((exporter) => exporter.drain(signal)));
  }

  stop(): void {
    for (const part of [...this.#exporters, ...(this.#triggerStreams ?? [])]) part.stop();
  }
}
