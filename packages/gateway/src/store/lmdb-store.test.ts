import {
  closeSync,
  constants,
  existsSync,
  mkdtempSync,
  openSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  realpathSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { openStore } from "./lmdb-store.ts";

function scratch() {
  const folder = mkdtempSync(join(tmpdir(), "outturn-store-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

const put = (table, key, text = key) => ({ table, key, value: Buffer.from(text) });
const keys = (entries) => Array.from(entries, ({ key }) => key);

test("keeps its identity and what was committed, in the order of the calls", async () => {
  const folder = scratch();
  const first = await openStore(folder);
  await Promise.all([
    first.commit([put("a", "x", "old"), put("a", "gone"), put("a", "empty", "")]),
    first.commit([put("a", "x", "new"), { table: "a", key: "gone", value: null }]),
    first.commit([]),
  ]);
  await first.close();
  const second = await openStore(folder);
  expect([second.id, second.createdAt]).toEqual([first.id, first.createdAt]);
  expect(Array.from(second.range("a"), ({ key, value }) => `${key}=${value}`)).toEqual(["empty=", "x=new"]);
  await second.close();
});

test("ranges stay within their table and bounds, in both directions", async () => {
  const store = await openStore(scratch());
  const all = Array.from({ length: 300 }, (_, i) => String(i).padStart(3, "0"));
  await store.commit([put("a", "z"), put("bb", "0"), ...all.map((key) => put("b", key))]);
  expect(keys(store.range("b"))).toEqual(all);
  expect(keys(store.range("b", { reverse: true }))).toEqual(all.toReversed());
  expect(keys(store.range("b", { start: "010", end: "290" }))).toEqual(all.slice(10, 290));
  expect(keys(store.range("b", { start: "010", end: "290", reverse: true }))).toEqual(all.slice(10, 290).reverse());
  expect(keys(store.range("none"))).toEqual([]);
  await store.close();
});

test("a commit with a key that is too long writes nothing", async () => {
  const store = await openStore(scratch());
  await expect(store.commit([put("a", "fine"), put("a", "k".repeat(3000))])).rejects.toThrow("too long");
  expect(store.get("a", "fine")).toBeUndefined();
  await store.close();
});

/** LMDB writes its meta pages through a descriptor of their own. This puts a full device in its place. */
function fillDiskForMetaPages(folder) {
  const file = realpathSync(join(folder, "store.mdb"));
  const isSynchronous = (fd) =>
    Number.parseInt(/^flags:\s*(\d+)/m.exec(readFileSync(`/proc/self/fdinfo/${fd}`, "utf8"))[1], 8) & constants.O_DSYNC;
  const isOfStore = (fd) => existsSync(`/proc/self/fd/${fd}`) && readlinkSync(`/proc/self/fd/${fd}`) === file;
  const meta = Number(readdirSync("/proc/self/fd").filter(isOfStore).find(isSynchronous));
  closeSync(meta);
  const lower = [];
  for (let fd = openSync("/dev/full", "w"); fd !== meta; fd = openSync("/dev/full", "w")) lower.push(fd);
  for (const fd of lower) closeSync(fd);
}

test.runIf(process.platform === "linux")("goes on after a commit that failed at its very last write", async () => {
  const folder = scratch();
  const store = await openStore(folder);
  await store.commit([put("a", "before"), put("a", "before too")]);
  const copy = store.copy()[Symbol.iterator]();
  copy.next();
  fillDiskForMetaPages(folder);
  const [failed, queued] = [store.commit([put("a", "refused")]), store.commit([put("a", "queued")])];
  await expect(failed).rejects.toThrow("No space left on device");
  expect(keys(store.range("a"))).toEqual(["before", "before too"]);
  expect(() => copy.next()).toThrow("The store is closed.");
  await queued;
  await store.close();
  const reopened = await openStore(folder);
  expect(keys(reopened.range("a"))).toEqual(["before", "before too", "queued"]);
  await reopened.close();
});

test("admits one user at a time", async () => {
  const folder = scratch();
  const store = await openStore(folder);
  await expect(openStore(folder)).rejects.toMatchObject({ code: "OUTTURN_STORE_LOCKED" });
  await store.close();
});

const overwrite = (file, from, to?) => writeFileSync(file, readFileSync(file).fill("garbage!", from, to));

test.each([
  ["is emptied", "store.mdb", (file) => truncateSync(file, 0), "DAMAGED"],
  ["is cut within its header", "store.mdb", (file) => truncateSync(file, 100), "DAMAGED"],
  ["is cut in half", "store.mdb", (file) => truncateSync(file, statSync(file).size / 2), "DAMAGED"],
  ["is all garbage", "store.mdb", (file) => overwrite(file, 0), "DAMAGED"],
  ["is garbage after its header", "store.mdb", (file) => overwrite(file, 8192), "DAMAGED"],
  [
    "has one wrong byte in a value",
    "store.mdb",
    (file) => overwrite(file, readFileSync(file).indexOf("needle"), readFileSync(file).indexOf("needle") + 1),
    "DAMAGED",
  ],
  ["names no format", "FORMAT", (file) => overwrite(file, 0), "DAMAGED"],
  ["is of a newer format", "FORMAT", (file) => writeFileSync(file, "outturn store 2\n"), "TOO_NEW"],
])("a store that %s is refused and left alone", async (_, name, harm, code) => {
  const folder = scratch();
  const store = await openStore(folder);
  await store.commit([put("a", "big", "x".repeat(100_000)), put("a", "small", "needle")]);
  await store.close();
  harm(join(folder, name));
  const before = readFileSync(join(folder, "store.mdb"));
  await expect(openStore(folder)).rejects.toMatchObject({
    code: `OUTTURN_STORE_${code}`,
    message: expect.stringContaining("left as it is"),
  });
  expect(readFileSync(join(folder, "store.mdb")).equals(before)).toBe(true);
});
