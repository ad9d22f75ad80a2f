import { expect, test } from "vitest";
import { LogOnce } from "./log-once.ts";

function logged(quiet) {
  const lines = [];
  const line = (level) => (fields, message) => lines.push([level, message, fields]);
  return { lines, once: new LogOnce({ info: line("info"), warn: line("warn"), error: line("error") }, quiet) };
}

test("a trouble is logged when it begins, when its cause changes and when it ends", () => {
  const { lines, once } = logged();
  once.ended("disk", "never began");
  for (const cause of ["full", "full", "gone"]) once.began("disk", cause, { cause, level: "error" });
  once.ended("disk", "mended");
  once.ended("disk", "mended");
  once.began("disk", "again", { fields: { path: "data" } });
  expect(lines).toEqual([
    ["error", "full", {}],
    ["error", "gone", {}],
    ["info", "mended", { times: 3 }],
    ["warn", "again", { path: "data" }],
  ]);
});

test("a trouble is logged again only after it has stayed away for the quiet period", () => {
  let now = 0;
  const { lines, once } = logged({ ms: 100, elapsed: () => now });
  for (now of [0, 90, 180, 281]) once.began("refused", `at ${now}`);
  expect(lines.map(([, message]) => message)).toEqual(["at 0", "at 281"]);
});

test("only the newest thousand troubles are remembered", () => {
  const { lines, once } = logged();
  for (let key = 0; key <= 1000; key++) once.began(String(key), "first");
  once.began("1000", "remembered");
  once.began("0", "forgotten");
  expect(lines.slice(1001).map(([, message]) => message)).toEqual(["forgotten"]);
});

test("a log with only warn gets errors there, and no end", () => {
  const lines = [];
  const once = new LogOnce({ warn: (_, message) => lines.push(message) });
  once.began("disk", "full", { level: "error" });
  expect(once.size).toBe(1);
  once.ended("disk", "mended");
  expect(once.size).toBe(0);
  expect(lines).toEqual(["full"]);
});
