// Here because it needs the registry.
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { runTool } from "../servers/tools.js";
import { scratchFolder } from "../support/command.ts";
import { expectBothModuleKinds, expectSoundPack } from "../support/module-kinds.ts";

const root = fileURLToPath(new URL("../..", import.meta.url));

const SERVICE = `
import { writeFileSync } from "node:fs";
import { MeterProvider } from "@opentelemetry/sdk-metrics";
import { createOutturn, type Item } from "@outturn/instrumentation";
import Fastify from "fastify";

// @ts-expect-error
export const wrong: Item = { operation: "upsert" };

const outturn = createOutturn({ meterProvider: new MeterProvider() });
const app = Fastify();
app.register(outturn.fastify);
app.get("/a", { config: { outturn: "mine" } }, async (request) => {
  outturn.attemptOf(request).item({ operation: "get", status: "TOO_MANY_REQUESTS" });
  return outturn.track("b", async () => "text").then((text) => text.toUpperCase());
});
await app.inject("/a");
writeFileSync("counts.json", JSON.stringify(outturn.recorder.counts()));
`;

test("the library's own tarball installs without the gateway's dependencies, and works with its types", async () => {
  const cwd = scratchFolder();
  await runTool("npm", ["run", "tarball", "-w", "@outturn/instrumentation", "--", cwd], { cwd: root });
  const [tarball] = readdirSync(cwd);
  writeFileSync(join(cwd, "package.json"), '{"type": "module"}');
  const install = (...names) =>
    runTool("npm", ["install", "--prefix", cwd, "--ignore-scripts", "--prefer-offline", "--engine-strict", ...names], {
      cwd,
    });
  await install(`./${tarball}`);
  expect(readdirSync(join(cwd, "node_modules"))).toEqual([".package-lock.json", "@opentelemetry", "@outturn"]);

  const flags = ["--strict", "--module", "nodenext", "--target", "es2023", "--types", "node"];
  const compile = (source, ...more) => {
    writeFileSync(join(cwd, "service.ts"), source);
    return runTool(join(root, "node_modules/.bin/tsc"), [...flags, ...more, "service.ts"], { cwd });
  };
  await install("@types/node@20");
  await compile('export { createOutturn } from "@outturn/instrumentation";');

  await expectSoundPack(join(cwd, tarball));
  await expectBothModuleKinds(cwd, "@outturn/instrumentation");

  const readme = readFileSync(join(cwd, "node_modules/@outturn/instrumentation/README.md"), "utf8");
  expect(readme).not.toMatch(/["`]outturn\/|npm run|\]\((?!#|https:)/);
  const [, example, prints] = /```js\n(.*?)\/\/ prints: (.*?)\n/s.exec(readme);
  writeFileSync(join(cwd, "example.js"), example);
  const env = { OTEL_METRICS_EXPORTER: "none" };
  expect(await runTool(process.execPath, ["example.js"], { cwd, env })).toBe(`${prints}\n`);

  await install("fastify@5", "--no-engine-strict");
  await compile(SERVICE, "--skipLibCheck");
  await runTool(process.execPath, ["service.js"], { cwd });
  expect(JSON.parse(readFileSync(join(cwd, "counts.json"), "utf8")).requests).toMatchObject([
    { action: "b", outcome: "success" },
    { action: "mine", outcome: "partial" },
  ]);
});
