import { mkdirSync, mkdtempSync, renameSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { refreshWatchedFiles, secretIn, watchSecret } from "./watched-files.ts";

/** A secret as Kubernetes mounts it: a link through `..data`, which is swapped by a rename. */
function mounted() {
  const dir = mkdtempSync(join(tmpdir(), "outturn-watched-"));
  let version = 0;
  const swap = (text) => {
    mkdirSync(join(dir, `v${++version}`));
    if (text !== undefined) writeFileSync(join(dir, `v${version}`, "token"), text);
    symlinkSync(`v${version}`, join(dir, "..next"));
    renameSync(join(dir, "..next"), join(dir, "..data"));
  };
  swap("first\n");
  symlinkSync("..data/token", join(dir, "token"));
  const errors = [];
  const log = { info() {}, error: (fields) => errors.push(fields.cause) };
  const secret = watchSecret(join(dir, "token"), { setting: "token", log });
  onTestFinished(() => {
    secret.close();
    rmSync(dir, { recursive: true });
  });
  return { secret, swap, errors };
}

test("a swapped link is noticed unasked", async () => {
  const { secret, swap } = mounted();
  expect(secret.value).toBe("first");
  swap("other\n");
  expect(await new Promise((resolve) => secret.onChange(resolve))).toBe("other");
});

test.each([
  ["empty", "", /is empty/],
  ["missing", undefined, /ENOENT/],
  ["of two lines", "a\nb\n", /one line/],
  ["in a legacy code page", Buffer.from("päss", "latin1"), /Save it as UTF-8/],
])("a new file that is %s is logged once, and the old one kept", async (_, text, cause) => {
  const { secret, swap, errors } = mounted();
  swap(text);
  for (let round = 0; round < 4; round++) await refreshWatchedFiles();
  expect([secret.value, errors]).toEqual(["first", [expect.stringMatching(cause)]]);
  swap("mended");
  await refreshWatchedFiles();
  expect(secret.value).toBe("mended");
});

test("a secret keeps its spaces, and loses a byte order mark and its line end", () => {
  expect(secretIn("\uFEFF p#ä ss \r\n")).toBe(" p#ä ss ");
});

test.each([
  ["in UTF-16, as PowerShell writes it", Buffer.from("\ufeffpä ss\r\n", "utf16le")],
  ["in UTF-16 BE", Buffer.from("\ufeffpä ss\n", "utf16le").swap16()],
  ["between empty lines", "\n \npä ss\r\n \r\n"],
])("a secret reads the same %s", async (_, bytes) => {
  const { secret, swap } = mounted();
  swap(bytes);
  await refreshWatchedFiles();
  expect(secret.value).toBe("pä ss");
});
