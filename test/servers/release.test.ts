import { expect, onTestFinished, test, vi } from "vitest";
import { scratchFolder } from "../support/command.ts";
import { buildRelease } from "./release.js";

test("a clone that lacks the released commit is told how to get it", async () => {
  vi.stubEnv("XDG_CACHE_HOME", scratchFolder());
  onTestFinished(() => vi.unstubAllEnvs());
  await expect(buildRelease("0".repeat(40))).rejects.toThrow(/which this clone lacks. Run "git fetch --unshallow"/);
});
