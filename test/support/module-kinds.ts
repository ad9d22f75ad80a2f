// What must hold for the library in a folder where a tarball of it is installed, with @types/node.
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect } from "vitest";
import { runTool } from "../servers/tools.js";
import { node24 } from "./node24.js";
import { packageTools } from "./package-tools.js";

const tsc = fileURLToPath(new URL("../../node_modules/.bin/tsc", import.meta.url));

/** Fails on any complaint of publint or arethetypeswrong. */
export async function expectSoundPack(tarball) {
  const { attw, publint } = await packageTools();
  expect(await runTool(publint, ["run", "--strict", tarball])).not.toMatch(/Errors|Warnings/);
  expect(await runTool(attw, ["--no-definitely-typed", tarball])).toContain("No problems found");
}

/** `library` is the name that has `createOutturn`, and `others` are the package's further exports. */
export async function expectBothModuleKinds(folder, library, others = []) {
  const names = [library, ...others];
  const files = {
    "package.json": "{}",
    "service.ts": `
      import { createOutturn, type Item, Recorder } from "${library}";
      ${others.map((name, n) => `export * as other${n} from "${name}";`).join("\n")}
      // @ts-expect-error
      export const wrong: Item = { operation: "upsert" };
      export const recorder = new Recorder();
      createOutturn({ gateway: [], recorder }).track("required", () => 1);`,
    // Recorder has private members, so this compiles only if both kinds have one declaration of it.
    "mixed.mts": `
      import { createRequire } from "node:module";
      import { createOutturn } from "${library}";
      import { recorder } from "./service.js";
      createOutturn({ gateway: [], recorder }).track("imported", () => 1);
      const twice = [];
      for (const name of ${JSON.stringify(names)}) {
        const [imported, required] = [await import(name), createRequire(import.meta.url)(name)];
        twice.push(...Object.keys({ ...imported, ...required }).filter((key) => imported[key] !== required[key]));
      }
      console.log(JSON.stringify({ twice, actions: recorder.counts().requests.map(({ action }) => action).sort() }));`,
    "service.test.js": `
      const { createServer } = require("node:http");
      const { createOutturn } = require("${library}");
      test.each(${JSON.stringify(names)})("%s loads", (name) => expect(Object.keys(require(name))).not.toEqual([]));
      test("a count is pushed", async () => {
        let body = "";
        const server = createServer((request, response) => {
          request.on("data", (chunk) => { body += chunk; }).on("end", () => response.end());
        });
        await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
        const gateway = "http://127.0.0.1:" + server.address().port;
        const outturn = createOutturn({ cluster: "c", gateway, flushTimeout: "60s" });
        outturn.track("under_jest", () => {});
        const isTaken = await outturn.shutdown();
        server.close().closeAllConnections();
        expect([isTaken, body]).toEqual([true, expect.stringContaining("under_jest")]);
      }, 90_000);`,
  };
  const cwd = join(folder, "commonjs");
  mkdirSync(cwd);
  for (const [name, text] of Object.entries(files)) writeFileSync(join(cwd, name), text);
  const { jest, tsc5 } = await packageTools();
  const flags = ["--strict", "--skipLibCheck", "--target", "es2022", "--types", "node"];

  // Many CommonJS projects have an older target, whose `lib` lacks the newer types, and check their libraries' types too.
  const old = ["--strict", "--target", "es2020", "--types", "node", "--module", "commonjs", "--outDir", "old"];
  await runTool(tsc5, [...old, "service.ts"], { cwd });
  const counted = 'require("./old/service.js").recorder.counts().requests[0].action';
  expect(await runTool(process.execPath, ["--print", counted], { cwd })).toBe("required\n");

  await runTool(tsc, [...flags, "--module", "node16", "service.ts", "mixed.mts"], { cwd });
  for (const node of [process.execPath, await node24()]) {
    const printed = await runTool(node, ["--no-experimental-require-module", "mixed.mjs"], { cwd });
    expect(JSON.parse(printed)).toEqual({ twice: [], actions: ["imported", "required"] });
  }

  const report = await runTool(jest, ["--json", "--no-watchman", "--cacheDirectory", join(folder, "jest")], { cwd });
  expect(JSON.parse(report)).toMatchObject({ numPassedTests: names.length + 1, numFailedTests: 0 });
}
