// Runs each benchmark at a tiny size. A benchmark asserts by itself that its counts add up, and no figure is judged.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync } from "node:fs";
import { text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";
import { expect, onTestFinished, test } from "vitest";

const bench = fileURLToPath(new URL("../../bench/", import.meta.url));
const benchmarks = ["node", "gateway"].flatMap((folder) =>
  readdirSync(bench + folder)
    .filter((file) => file.endsWith(".js"))
    .map((file) => `${folder}/${file}`),
);

test.each(benchmarks)("%s does its work", async (file) => {
  const child = spawn(process.execPath, ["--expose-gc", bench + file, "--smoke"]);
  onTestFinished(() => child.kill());
  const [rows, errors, [code]] = await Promise.all([text(child.stdout), text(child.stderr), once(child, "close")]);
  expect(code, errors).toBe(0);
  const figures = rows
    .trim()
    .split("\n")
    .flatMap((row) => Object.values(JSON.parse(row).figures));
  expect(figures.length).toBeGreaterThan(0);
  expect(
    figures.filter((figure) => !Number.isFinite(figure)),
    rows,
  ).toEqual([]);
});
