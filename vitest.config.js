import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { defineConfig } from "vitest/config";

/** Mocks, spies, fake clocks and changes of the environment, which would reach the files that run later. */
const CHANGES_ITS_PROCESS = /\bvi\.(mock|spyOn|stub|useFakeTimers)|support\/hosted\.ts/;

const list = (folder, options) =>
  readdirSync(join(import.meta.dirname, folder), options).map((name) => `${folder}/${name}`);
const unitFiles = [...list("packages").map((folder) => `${folder}/src`), "test"]
  .flatMap((folder) => list(folder, { recursive: true }))
  .filter((file) => file.endsWith(".test.ts") && !/^test.services\b/.test(file));

/** Most files share their processes, because starting one and loading the modules costs more than their tests do. */
function unitProject(name, isolate) {
  const belongs = (file) => CHANGES_ITS_PROCESS.test(readFileSync(join(import.meta.dirname, file), "utf8")) === isolate;
  return {
    extends: true,
    test: { name, isolate, include: unitFiles.filter(belongs), testTimeout: 90_000, hookTimeout: 90_000 },
  };
}

// The limits are generous because they only catch hangs: no test measures speed.
export default defineConfig({
  ssr: { resolve: { conditions: ["outturn-source", "node"] } },
  test: {
    maxWorkers: 2,
    expect: { poll: { timeout: 30_000, interval: 25 } },
    projects: [
      unitProject("unit", false),
      unitProject("unit-isolated", true),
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
