import { runtimeDependencies } from "./scripts/runtime-dependencies.js";

export default {
  // A type that an exported signature names must be exported too, for the declarations.
  ignoreExportsUsedInFile: { interface: true, type: true },
  ignoreBinaries: ["prlimit", "systemd-analyze", "systemd-socket-activate"],
  workspaces: {
    ".": {
      entry: [
        ".ci/tally.js",
        "test/servers/{index,shared,fetch}.js",
        "examples/*.js",
        "bench/{node,gateway}/*.js",
        "bench/*.js",
        "bench/node/parts/{fastify-proxy,bare-relay}.js",
        "deploy/{health-check,compose/traffic}.js",
      ],
      // Each package's own list is checked. The build runs turbo by its path, and dependency-cruiser parses with swc.
      ignoreDependencies: [...Object.keys(runtimeDependencies()), "turbo", "@swc/core"],
    },
    // Listed only to hold back what Fastify brings: see docs/internals/dependencies.md.
    "packages/gateway": { ignoreDependencies: ["light-my-request"] },
    "packages/opensearch": { entry: ["src/body/converter-thread.ts", "assembly/matcher.ts"] },
    "packages/sidecar": { entry: ["src/workers/worker.ts"] },
    "packages/cli": {
      // scripts/settings-reference.js reads the built copies of the last two.
      entry: ["src/main.ts", "src/commands/gateway-child.ts", "src/config/{flags,explain}.ts"],
    },
  },
};
