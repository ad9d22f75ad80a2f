// Bundles the simulation with the gateway's sources, which Node 20 cannot run as they are. A safeguard can be cut out of
// the bundle, to show that the simulation notices. The product has no switch for that.
import { mkdir, mkdtemp, rm } from "node:fs/promises";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { build } from "vite";
import { root } from "../../scripts/tools.js";

/** For each safeguard: its file, its text, and what stands there without it. */
export const SAFEGUARDS = {
  "new-epoch": ["kafka/src/transactional-producer.ts", "if (this.#hasStrayRequest) await this.#renewEpoch();", ""],
  "end-mark": [
    "store/changelog-format.ts",
    'if (plain.length === 1 && opening === "begin") return plain;',
    "return plain;",
  ],
  "journal-sync": [
    "partition/journal-partition.ts",
    "return this.enqueue(async () => this.count(decoded, arrival, await appended));",
    "return Promise.resolve(void this.enqueue(async () => this.count(decoded, arrival, await appended)).catch(() => {}));",
  ],
  lease: ["task/task-manager.ts", "this.#options.holdsLease() ?", "true ?"],
};

function cutOut(name) {
  const [file, text, replacement] = SAFEGUARDS[name];
  let found = false;
  return {
    name,
    enforce: "pre",
    transform(code, id) {
      if (!id.endsWith(file) || !code.includes(text)) return undefined;
      found = true;
      return code.replace(text, replacement);
    },
    buildEnd() {
      if (!found) throw new Error(`The safeguard ${name} is no longer in ${file}. Update test/simulation/build.js.`);
    },
  };
}

/** Gives the exports of simulate.js. */
export async function loadSimulation(without) {
  // The bundle must lie below the repository, to find the libraries that it imports.
  const cache = join(root, "node_modules", ".cache");
  await mkdir(cache, { recursive: true });
  const outDir = await mkdtemp(join(cache, "simulation-"));
  try {
    await build({
      root,
      configFile: false,
      logLevel: "error",
      plugins: without.map(cutOut),
      ssr: { noExternal: [/^@outturn\//], resolve: { conditions: ["outturn-source", "node"] } },
      build: {
        ssr: fileURLToPath(new URL("simulate.js", import.meta.url)),
        target: "node20",
        outDir,
        rolldownOptions: { output: { entryFileNames: "simulate.mjs" } },
      },
    });
    return await import(pathToFileURL(join(outDir, "simulate.mjs")).href);
  } finally {
    await rm(outDir, { recursive: true, force: true });
  }
}
