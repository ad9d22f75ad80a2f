// What a user gets who installs the project. Here because it needs the registry.
import { cpSync, existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, inject, test } from "vitest";
import { runTool } from "../servers/tools.js";
import { scratchFolder, startOutturn } from "../support/command.ts";
import { CountingNode } from "../support/counting-node.ts";
import { expectBothModuleKinds, expectSoundPack } from "../support/module-kinds.ts";
import { node24 } from "../support/node24.js";
import { startReceiver } from "../support/sinks.ts";

const root = fileURLToPath(new URL("../..", import.meta.url));
const env = { npm_config_prefer_offline: "true" };

const PROGRAM = `
import { writeFileSync } from "node:fs";
import { createOutturn } from "outturn/instrumentation";
import * as opensearch from "outturn/opensearch";
import { type Batch, PermanentError, type Sink } from "outturn/sinks";

// @ts-expect-error
export const wrong: Batch["records"][number]["type"] = "summary";
export const sink: Sink = { send: () => Promise.reject(new PermanentError("no")) };

const outturn = createOutturn({ gateway: [] });
outturn.track("mine", () => Object.keys(opensearch));
writeFileSync("counts.json", JSON.stringify(outturn.recorder.counts()));
`;

const REFUSING_SINK = `
const { PermanentError } = require("outturn/sinks");
module.exports = () => ({ send: () => Promise.reject(new PermanentError("no")) });
`;

/** The working tree as a repository of its own, so that packing does not rebuild what other tests are running. */
async function freshClone() {
  const cwd = scratchFolder();
  const files = await runTool("git", ["ls-files", "-z", "--cached", "--others", "--exclude-standard"], { cwd: root });
  for (const file of files.split("\0").filter((name) => name && existsSync(join(root, name))))
    cpSync(join(root, file), join(cwd, file));
  const git = (...args) =>
    runTool("git", ["-c", "user.name=test", "-c", "user.email=test@localhost", ...args], { cwd });
  await git("init");
  await git("add", ".");
  await git("commit", "--no-gpg-sign", "--message", "all");
  return cwd;
}

async function tarballOf(clone) {
  await runTool("npm", ["pack"], { cwd: clone, env });
  return join(
    clone,
    readdirSync(clone).find((name) => name.endsWith(".tgz")),
  );
}

/** Fails if the package, or anything that it brings, asks for a newer Node than this one. */
async function installed(spec) {
  const cwd = scratchFolder();
  writeFileSync(join(cwd, "package.json"), '{"type": "module"}');
  await runTool("npm", ["install", "--engine-strict", spec, "@types/node@20"], { cwd, env });
  return cwd;
}

async function expectMainJobAndTypes(cwd) {
  const main = join(cwd, "node_modules/.bin/outturn");
  expect(await runTool(main, ["--help"])).toContain("Usage: outturn");
  const listeners = ["--listen", "0", "--admin", "0", "--http", "0", "--grpc", "0"];
  const outturn = await startOutturn(
    ["run", "--upstream", inject("servers").opensearch, ...listeners, "--interval", "200ms"],
    { cwd, main },
  );
  // An index name with capitals is refused item by item, and nothing is created.
  const reply = await fetch(`${outturn.urls.listen}/_bulk`, {
    method: "POST",
    headers: { "content-type": "application/x-ndjson" },
    body: '{"index":{"_index":"Wrong"}}\n{}\n',
  });
  expect([reply.status, (await reply.json()).errors]).toEqual([200, true]);
  await expect
    .poll(() => outturn.records().filter(({ metric }) => metric === "outturn.items"))
    .toMatchObject([{ attributes: { status: 400, reason: "invalid_index_name_exception" }, total: 1 }]);

  const page = await (await fetch(outturn.urls.http)).text();
  const script = await fetch(new URL(/<script[^>]* src="([^"]+)"/.exec(page)[1], outturn.urls.http));
  expect([script.status, script.headers.get("content-type")]).toEqual([200, expect.stringContaining("javascript")]);

  writeFileSync(join(cwd, "program.ts"), PROGRAM);
  const flags = ["--strict", "--skipLibCheck", "--module", "nodenext", "--target", "es2023", "--types", "node"];
  await runTool(join(root, "node_modules/.bin/tsc"), [...flags, "program.ts"], { cwd });
  await runTool(process.execPath, ["program.js"], { cwd });
  expect(JSON.parse(readFileSync(join(cwd, "counts.json"), "utf8")).requests).toMatchObject([
    { action: "mine", outcome: "success" },
  ]);
}

/** The example sink, and one in CommonJS that gives each batch up, in a folder with nothing else. */
async function expectSinksLoad(home, node) {
  const cwd = scratchFolder();
  const receiver = await startReceiver();
  cpSync(join(home, "examples/webhook-sink.js"), join(cwd, "webhook-sink.js"));
  writeFileSync(join(cwd, "refusing.cjs"), REFUSING_SINK);
  const sinks = {
    hook: { type: "module", module: "./webhook-sink.js", options: { url: receiver.url } },
    refusing: { type: "module", module: "./refusing.cjs" },
  };
  writeFileSync(join(cwd, "outturn.yaml"), JSON.stringify({ sinks }));
  const args = ["gateway", "--config", "outturn.yaml", "--http", "0", "--grpc", "0", "--interval", "200ms"];
  const gateway = await startOutturn(args, { cwd, node, main: join(home, "dist/cli/main.js") });
  await new CountingNode("c", "n1").count("logs", 3).push(gateway.urls.http);
  await expect
    .poll(() => receiver.requests.flatMap(({ body }) => JSON.parse(body)))
    .toContainEqual(expect.objectContaining({ metric: "outturn.items", total: 3 }));
  await expect
    .poll(async () => (await (await fetch(`${gateway.urls.http}/api/sinks`)).json()).sinks)
    .toContainEqual(expect.objectContaining({ name: "refusing", state: "dropping" }));
  expect(gateway.stderr).not.toContain("Warning");
  expect(await gateway.stop()).toBe(0);
}

test("installed from a git URL, the command does the main job and the library has its types", async () => {
  await expectMainJobAndTypes(await installed(`git+file://${await freshClone()}`));
});

test("the tarball does so too, serves both module kinds and any sink, and has the files for operators", async () => {
  const tarball = await tarballOf(await freshClone());
  const cwd = await installed(tarball);
  await expectMainJobAndTypes(cwd);
  await expectSoundPack(tarball);
  await expectBothModuleKinds(cwd, "outturn/instrumentation", ["outturn/opensearch", "outturn/sinks"]);

  const home = join(cwd, "node_modules/outturn");
  for (const node of [process.execPath, await node24()]) await expectSinksLoad(home, node);
  for (const folder of ["deploy/grafana", "deploy/prometheus", "examples"]) {
    expect(readdirSync(join(home, folder))).toEqual(readdirSync(join(root, folder)));
  }
  for (const schema of ["docs/outturn.schema.json", "docs/record.schema.json"]) {
    expect(createRequire(join(cwd, "program.js"))(`outturn/${schema}`)).toEqual(createRequire(root)(`./${schema}`));
  }
}, 900_000);
