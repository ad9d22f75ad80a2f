import { spawnSync } from "node:child_process";
import { mkdtemp, readdir, readFile, rm, symlink, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { beforeEach, expect, test, vi } from "vitest";
import { cached } from "./cache.js";

let home = "";

beforeEach(async () => {
  home = await mkdtemp(join(tmpdir(), "outturn-cache-"));
  vi.stubEnv("XDG_CACHE_HOME", home);
  vi.spyOn(process.stderr, "write").mockReturnValue(true);
  return async () => {
    vi.unstubAllEnvs();
    vi.restoreAllMocks();
    await rm(home, { recursive: true });
  };
});

const fillWith = (content) => vi.fn((dir) => writeFile(join(dir, "file"), content));
const contentOf = (dir) => readFile(join(dir, "file"), "utf8");

test("callers that arrive together share one fill, and another version gets its own", async () => {
  const fill = fillWith("one");
  const dirs = await Promise.all([
    cached("tool", ["1"], fill),
    cached("tool", ["1"], fill),
    cached("tool", ["2"], fillWith("two")),
  ]);
  expect(fill).toHaveBeenCalledOnce();
  expect(await Promise.all(dirs.map(contentOf))).toEqual(["one", "one", "two"]);
});

test("a fill that fails leaves nothing behind", async () => {
  const halfFill = async (dir) => {
    await fillWith("half")(dir);
    throw new Error("connection lost");
  };
  await expect(cached("tool", [], halfFill)).rejects.toThrow("connection lost");
  expect(await readdir(join(home, "outturn"))).toEqual([]);
});

test("the lock of a process that died is taken over", async () => {
  const dir = await cached("tool", [], fillWith("old"));
  await rm(dir, { recursive: true });
  await symlink(String(spawnSync("true").pid), `${dir}.lock`);
  expect(await contentOf(await cached("tool", [], fillWith("new")))).toBe("new");
});
