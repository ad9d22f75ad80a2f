import { expect, test } from "vitest";
import { scratchFolder, spawnOutturn, startOutturn } from "./support/command.ts";
import { survivesKills } from "./support/crash.ts";

test("totals are exact and never fall, through three kills", () => survivesKills(3, 1));

test("a second gateway on the same data folder is refused, and the first is not disturbed", async () => {
  const args = ["gateway", "--http", "0", "--grpc", "off", "--data", scratchFolder()];
  const first = await startOutturn(args);
  for (const _ of [1, 2]) {
    const second = spawnOutturn(args);
    expect(await second.exited).toBeGreaterThan(0);
    expect(second.stderr).toContain(`in use by process ${first.child.pid}`);
  }
  expect(await first.stop()).toBe(0);
});
