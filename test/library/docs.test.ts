import { readFileSync } from "node:fs";
import { foldIndex } from "@outturn/model";
import { expect, test } from "vitest";
import { startReceiver } from "./receiver.ts";
import { runScript } from "./script.ts";

const page = (name) => readFileSync(new URL(`../../docs/${name}.md`, import.meta.url), "utf8");
const examples = ["library", "pressure"].flatMap((name) =>
  Array.from(page(name).matchAll(/^```js\n(.*?)^```/gms), ([, source], n) => [name, n + 1, source]),
);

test.each(examples)("%s.md: example %i prints what it says", async (_name, _n, source) => {
  const gateway = await startReceiver();
  const env = { OTEL_EXPORTER_OTLP_ENDPOINT: gateway.url, OTEL_EXPORTER_OTLP_PROTOCOL: "http/json" };
  const [, printed] = /^\/\/ prints: (.*)$/m.exec(source);
  expect(await runScript(source, { env })).toEqual({ code: 0, stdout: `${printed}\n`, stderr: "" });
});

test("metrics.md folds index names as the code does", () => {
  const [, section] = /## Index names(.*?)## /s.exec(page("metrics"));
  const rows = Array.from(section.matchAll(/^\| `(.+)` +\| `(.+)` +\|$/gm), ([, index, folded]) => [index, folded]);
  expect(rows.length).toBeGreaterThan(3);
  expect(rows.map(([index]) => [index, foldIndex(index)])).toEqual(rows);
});
