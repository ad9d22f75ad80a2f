import { randomBytes } from "node:crypto";
import type { GatewayLink } from "../export/gateway-client.ts";
import type { PushSettings } from "../export/push-settings.ts";
import type { Instrument } from "../instrument.ts";
import type { Troubles } from "../troubles.ts";
import { Outlet } from "./exporter.ts";
import type { HealthMonitor } from "./monitor.ts";
import { TriggerLine } from "./trigger-stream.ts";

/** Joins a monitor to the gateways. Until its first result, nothing is sent and no connection is opened. */
export class HealthPush {
  readonly dropped: Instrument;
  readonly #outlets: readonly Outlet[];
  #lines: readonly TriggerLine[] | undefined;

  constructor(monitor: HealthMonitor, links: readonly GatewayLink[], settings: PushSettings, troubles: Troubles) {
    const { backlog, timing } = monitor;
    const { resource, timeout } = settings;
    const interval = Math.max(timing.triggerIntervalSeconds, timing.pingWaitSeconds, timing.requestTimeOutSeconds);
    const sender = { resource, process: randomBytes(8).toString("hex"), interval };
    this.#outlets = links.map((link) => new Outlet(link, { backlog, sender, timeout, troubles }));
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
      this.#lines ??= links.map((link) => new TriggerLine(link, timeout, (trigger) => monitor.answer(trigger)));
      for (const outlet of this.#outlets) outlet.wake();
    };
    if (backlog.after({ taken: 0 }, 1).length > 0) monitor.onResult();
  }

  async flush(signal: AbortSignal): Promise<void> {
    await Promise.all(this.#outlets.map((outlet) => outlet.drain(signal)));
  }

  stop(): void {
    for (const part of [...this.#outlets, ...(this.#lines ?? [])]) part.stop();
  }
}
