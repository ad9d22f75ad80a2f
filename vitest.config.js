import { defineConfig } from "vitest/config";

// The limits are generous because they only catch hangs: no test measures speed.
export default defineConfig({
  ssr: { resolve: { conditions: ["outturn-source", "node"] } },
  test: {
    maxWorkers: 2,
    expect: { poll: { timeout: 30_000, interval: 25 } },
    projects: [
      {
        extends: true,
        test: {
          name: "unit",
          include: ["packages/*/src/**/*.test.ts", "test/**/*.test.ts"],
          exclude: ["test/services/**"],
          testTimeout: 90_000,
          hookTimeout: 90_000,
        },
      },
      {
        extends: true,
        test: {
          name: "services",
          include: ["test/services/**/*.test.ts"],
          globalSetup: "test/servers/shared.js",
          testTimeout: 400_000,
          hookTimeout: 1_800_000,
        },
      },
    ],
  },
});
