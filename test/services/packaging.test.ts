// What a user gets who installs the project. Here because it needs the registry.
import { cpSync, existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, inject, test } from "vitest";
import { runTool } from "../servers/tools.js";
import { scratchFolder, startOutturn } from "../support/command.ts";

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

test.each([
  ["npm pack", tarballOf],
  ["a git URL", (clone) => `git+file://${clone}`],
])("installed from %s, the command does the main job and the library has its types", async (_, specOf) => {
  const cwd = scratchFolder();
  writeFileSync(join(cwd, "package.json"), '{"type": "module"}');
  await runTool("npm", ["install", await specOf(await freshClone()), "@types/node@20"], { cwd, env });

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
});
