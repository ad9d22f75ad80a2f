import { HealthMonitor } from "@outturn/instrumentation";
import { HEALTH_DEFAULTS } from "@outturn/model";
import { expect, onTestFinished, test, vi } from "vitest";
import { sparingChecks } from "./sparing-checks.ts";

test("a flood of requests to the health routes starts one check every 5 s", async () => {
  const monitor = new HealthMonitor({ ...HEALTH_DEFAULTS, initialDelaySeconds: 3600 });
  onTestFinished(() => monitor.stop());
  const check = vi.fn(async () => {
    throw new Error("down");
  });
  monitor.add("engine", { check });
  let nowMs = 0;
  const routes = sparingChecks(monitor, { elapsed: () => nowMs });
  for (; nowMs < 20_000; nowMs += 100) {
    const results = await Promise.all([routes.startup("engine"), routes.liveness("engine"), routes.liveness("other")]);
    expect(results.map((result) => result?.responseMessage)).toEqual(["Error", "Error", undefined]);
  }
  expect(check).toHaveBeenCalledTimes(4);
});
