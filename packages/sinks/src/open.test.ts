import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { scratchFolder } from "../../../test/support/command.ts";
import { keptLog, openSink } from "../../../test/support/sinks.ts";
import { checkSink, closeSinks, openSinks } from "./open.ts";
import { sinksSettings } from "./settings.ts";

function folderWith(files) {
  const folder = scratchFolder();
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text);
  }
  return folder;
}

const SINK = "export default async (options) => ({ options, send() {} });";

test.each([
  ["./a.mjs", { "a.mjs": SINK }],
  ["lib/a.mjs", { "lib/a.mjs": SINK }],
  ["./a.cjs", { "a.cjs": "module.exports = (options) => ({ options, send() {} });" }],
  ["./ts.cjs", { "ts.cjs": "exports.__esModule = true; exports.default = (options) => ({ options, send() {} });" }],
  [
    "@acme/sink",
    {
      "node_modules/@acme/sink/package.json": '{"type": "module", "exports": {"import": "./main.js"}}',
      "node_modules/@acme/sink/main.js": SINK,
    },
  ],
])("%s is loaded with its options", async (module, files) => {
  const named = await openSink({ type: "module", module, options: { a: 1 } }, { baseDir: folderWith(files) });
  expect(named.sink.options).toEqual({ a: 1 });
  expect(await checkSink(named)).toMatchObject({ ok: true });
});

test("every sink that cannot be opened is named in one error", async () => {
  const baseDir = folderWith({
    "picky.mjs": 'export default () => { throw new Error("options.url is missing."); };',
    "broken.mjs": 'throw new Error("boom");',
    "bare.mjs": "export const send = 1;",
    "empty.mjs": "export default () => ({});",
    "aged.mjs": 'export default () => ({ send() {}, maxAge: "30m" });',
    "mute.mjs": "export default () => { throw Object.create(null); };",
  });
  const modules = ["picky.mjs", "broken.mjs", "bare.mjs", "empty.mjs", "./absent.mjs", "stdot", "aged.mjs", "mute.mjs"];
  const settings = Object.fromEntries(modules.map((module, n) => [`s${n}`, { type: "module", module }]));
  const error = await openSinks(sinksSettings.parse(settings), { log: keptLog(), baseDir }).catch((thrown) => thrown);
  expect(error.code).toBe("OUTTURN_CONFIG_INVALID");
  expect(error.message.split("\n")).toEqual(
    [
      /^sinks.s0: options.url is missing/,
      /^sinks.s1: .*failed to load: boom/,
      /^sinks.s2: .*no default export/,
      /^sinks.s3: .*returned no sink/,
      /^sinks.s4: There is no file .*absent.mjs/,
      /^sinks.s5: .*neither a file nor a package.*stdout/,
      /^sinks.s6: .*maxAge/,
      /^sinks.s7: Something was thrown/,
    ].map((pattern) => expect.stringMatching(pattern)),
  );
});

test("a sink that fails to close is logged, and the others close", async () => {
  const [log, closed] = [keptLog(), []];
  const sinks = [
    { name: "a", sink: { close: () => Promise.reject(new Error("stuck")) } },
    { name: "b", sink: { close: () => closed.push("b") } },
  ];
  await closeSinks(sinks, log);
  expect([closed, log.lines]).toMatchObject([["b"], [{ sink: "a", error: "stuck" }]]);
});
