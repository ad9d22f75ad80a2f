import { randomBytes } from "node:crypto";
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync, gzipSync } from "node:zlib";
import { expect, onTestFinished, test } from "vitest";
import { scratchFolder } from "../../../../../test/support/command.ts";
import { openStore } from "../lmdb-store.ts";
import { isHeldBack, recoveryChange } from "../restored.ts";
import { writeArchive } from "./archive.ts";
import { restoreBackup, saveBackup } from "./files.ts";

async function opened(folder) {
  const store = await openStore(folder);
  onTestFinished(() => store.close());
  return store;
}

const entries = Array.from({ length: 300 }, (_, i) => ({ table: "t", key: `ü\0${i}`, value: randomBytes(i * 30) }));
const archive = () => writeArchive(entries, 0);
const everything = (store, table) => Array.from(store.range(table), ({ key, value }) => [key, value.toString("hex")]);

async function saved() {
  const folder = scratchFolder();
  const file = join(folder, "backup");
  await saveBackup(file, archive);
  return { folder, file, data: join(folder, "data") };
}

test("a backup is the store of one moment, whatever is written while it is read", async () => {
  const [from, to] = [scratchFolder(), scratchFolder()];
  const store = await opened(from);
  await store.commit([...entries, recoveryChange({ startedAt: 0, ranMs: 0, awaited: [], released: 0 })]);
  const before = everything(store, "t");
  const copy = store.copy()[Symbol.iterator]();
  const read = [copy.next().value];
  await store.commit(entries.map((entry, i) => ({ ...entry, value: i % 2 ? null : Buffer.from("later") })));
  await store.commit([{ table: "u", key: "later", value: Buffer.from("later") }]);
  expect(everything(store, "t")).toHaveLength(150);
  read.push(...copy);

  const file = join(from, "backup");
  expect(await saveBackup(file, () => writeArchive(read, 0))).toEqual({
    takenAt: "1970-01-01T00:00:00.000Z",
    entries: 302,
  });
  expect(statSync(file).mode & 0o077).toBe(0);
  await restoreBackup(file, to);
  const back = await opened(to);
  expect([back.id, back.createdAt, isHeldBack(back)]).toEqual([store.id, store.createdAt, true]);
  expect([everything(back, "t"), everything(back, "u")]).toEqual([before, []]);

  const stored = readFileSync(join(to, "store.mdb"));
  await expect(restoreBackup(file, to)).rejects.toMatchObject({ code: "OUTTURN_STORE_EXISTS" });
  expect(readFileSync(join(to, "store.mdb")).equals(stored)).toBe(true);
});

test("a store that closes ends the copy that is being read", async () => {
  const store = await opened(scratchFolder());
  await store.commit(entries);
  const copy = store.copy()[Symbol.iterator]();
  copy.next();
  await store.close();
  expect(() => [...copy]).toThrow("closed");
});

const edited = (from, to) => (bytes) =>
  gzipSync(Buffer.from(gunzipSync(bytes).toString("latin1").replace(from, to), "latin1"), { level: 0 });
const flipped = (at) => (bytes) => bytes.map((byte, i) => (i === (at + bytes.length) % bytes.length ? byte ^ 1 : byte));

test.each([
  ["is empty", () => "", "cut short"],
  ["is text", () => "Not found\n", "not made by outturn backup"],
  ["is some other gzip", () => gzipSync("x".repeat(100)), "not made by outturn backup"],
  ["lacks its second half", (bytes) => bytes.subarray(0, bytes.length / 2), "cut short"],
  ["lacks its last byte", (bytes) => bytes.subarray(0, -1), "cut short"],
  ["has a wrong bit", flipped(500_000), "damaged"],
  ["has a wrong checksum", flipped(-6), "damaged"],
  ["is two backups", (bytes) => Buffer.concat([bytes, bytes]), "does not end where it says"],
  ["has a newer layout", edited("backup 1", "backup 2"), "newer release"],
  ["has a newer store", edited('"storeFormat":1', '"storeFormat":9'), "newer release"],
])("a file that %s is refused, and nothing is made", async (_, spoil, why) => {
  const { file, data } = await saved();
  writeFileSync(file, spoil(readFileSync(file)));
  await expect(restoreBackup(file, data)).rejects.toThrow(why);
  expect(existsSync(data)).toBe(false);
});

test("a file that is missing is named", async () => {
  const folder = scratchFolder();
  await expect(restoreBackup(join(folder, "absent"), folder)).rejects.toThrow(/absent is no usable backup.*ENOENT/);
});

test("only a whole backup replaces a file, and only one that is a backup", async () => {
  const { folder, file } = await saved();
  const whole = readFileSync(file);
  await expect(saveBackup(file, () => [whole.subarray(0, 1000)])).rejects.toThrow("cut short");
  expect([readdirSync(folder), readFileSync(file).equals(whole)]).toEqual([["backup"], true]);
  expect(await saveBackup(file, () => writeArchive([], 0))).toMatchObject({ entries: 0 });

  writeFileSync(file, "notes");
  for (const other of [file, folder]) await expect(saveBackup(other, archive)).rejects.toThrow("is not a backup");
  expect(readFileSync(file, "utf8")).toBe("notes");
  await expect(saveBackup(join(folder, "absent", "backup"), archive)).rejects.toThrow("could not be written");
});
