// Packs the built library alone, into the folder given or else the current one. The model is on no registry, so
// the tarball carries a copy of it.
import { execFileSync } from "node:child_process";
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { buildCommonJs, exportOf } from "../../scripts/commonjs.js";
import { linkPackages } from "../../scripts/link-packages.js";

const here = (path) => fileURLToPath(new URL(path, import.meta.url));

if (process.env.npm_lifecycle_event === "prepack") {
  console.error("This tarball would lack the model. Use `npm run tarball -w @outturn/instrumentation` instead.");
  process.exit(1);
}

const destination = resolve(process.env.INIT_CWD ?? ".", process.argv[2] ?? ".");
const { name, version, description, license, type, dependencies } = JSON.parse(readFileSync(here("package.json")));
const { engines } = JSON.parse(readFileSync(here("../../package.json")));
delete dependencies["@outturn/model"];
const entry = exportOf("instrumentation");
const entries = { main: entry.require.default, types: entry.require.types, exports: { ".": entry } };

/** The library's page, with the name that it has here and without how to make this tarball. The other pages are not in it. */
const readme = readFileSync(here("../../docs/library.md"), "utf8")
  .replace(/^## Install\n.*?(?=^## )/ms, "")
  .replaceAll('"outturn/instrumentation"', `"${name}"`)
  .replace(/\[([^\]]+)\]\(([\w/-]+\.md)[^)]*\)/g, "$1 (`docs/$2` in the full package)");

const stage = mkdtempSync(join(tmpdir(), "outturn-pack-"));
try {
  cpSync(here("dist"), join(stage, "dist/instrumentation"), { recursive: true });
  cpSync(here("../model/dist"), join(stage, "dist/model"), { recursive: true });
  // The CommonJS build reads the kind of these modules from the manifest.
  const manifest = { name, version, description, license, type, engines, ...entries, dependencies };
  writeFileSync(join(stage, "package.json"), JSON.stringify(manifest, null, 2));
  linkPackages(join(stage, "dist"));
  await buildCommonJs(join(stage, "dist"), ["instrumentation"]);
  cpSync(here("../../LICENSE"), join(stage, "LICENSE"));
  writeFileSync(join(stage, "README.md"), readme);
  execFileSync("npm", ["pack", "--silent", "--pack-destination", destination], { cwd: stage, stdio: "inherit" });
} finally {
  rmSync(stage, { recursive: true, force: true });
}
