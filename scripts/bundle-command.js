// Node spends most of the sidecar's start, and a fifth of its memory, on loading some 450 small modules. So the command
// is put together with the libraries that have most of them. The others stay apart, and load only where they are used.
import { createRequire } from "node:module";
import { join } from "node:path";
import { build } from "vite";
import { requireBuiltins, serializerAsModule } from "./bundle-plugins.js";

/** What a bundled library requires must be bundled too, since an installation need not let the command find it. */
const LOGGER = ["pino", ...Object.keys(createRequire(import.meta.url)("pino/package.json").dependencies)];

/** Replaces cli/main.js. Its chunks sit as deep as cli/commands, so the relative path to the console holds. */
export async function bundleCommand(dist) {
  await build({
    configFile: false,
    logLevel: "warn",
    plugins: [requireBuiltins, serializerAsModule],
    ssr: {
      noExternal: [/^@opentelemetry\//, "zod", "commander", "yaml", ...LOGGER],
      // OpenTelemetry's ES modules can be cut down to what is used, and its CommonJS cannot.
      resolve: { mainFields: ["module", "main"], conditions: ["module", "node"] },
    },
    build: {
      ssr: true,
      target: "node20",
      outDir: dist,
      emptyOutDir: false,
      license: { fileName: "cli/bundle/licenses.txt" },
      rolldownOptions: {
        input: {
          "cli/main": join(dist, "cli/main.js"),
          "cli/bundle/gateway-child": join(dist, "cli/commands/gateway-child.js"),
          "cli/bundle/worker": join(dist, "sidecar/workers/worker.js"),
          "cli/bundle/converter-thread": join(dist, "opensearch/body/converter-thread.js"),
        },
        output: {
          chunkFileNames: "cli/bundle/[name]-[hash].js",
          comments: { legal: true, annotation: false, jsdoc: false },
          // By default every constant of a module becomes a `var`, which V8 must load and check at each use.
          topLevelVar: false,
        },
      },
    },
  });
}
