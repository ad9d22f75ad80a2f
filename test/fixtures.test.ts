import { hash } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { FIXTURES, folderToWrite } from "./support/fixtures.ts";

/** Lines are only ever added here. If a checksum fails, restore the file from git. */
const SHA256 = {
  "fleet-state-1/topics.json.gz": "c35ff41ecd7682bdba272bace4029b14564cb256413e36d5a78a0d2cb9ffc8ea",
  "store-1/FORMAT": "7c84cfa85cbf7e34fb11e1a1f7af58f5d43131d7e5ecfc06a416f4d3f3730d2e",
  "store-1/store.mdb.gz": "4ed0a96edcb7c87758070bb02d92e9e17794b9eaf133865e3bb3675be2011f99",
};

test("every fixture is as its release wrote it", () => {
  const folders = readdirSync(FIXTURES).filter((name) => name !== "README.md");
  const files = folders.flatMap((folder) => readdirSync(join(FIXTURES, folder)).map((file) => `${folder}/${file}`));
  const found = files.map((file) => [file, hash("sha256", readFileSync(join(FIXTURES, file)))]);
  expect(Object.fromEntries(found)).toEqual(SHA256);
});

test.each([
  ["store-1", /EEXIST/],
  ["fleet-state-1", /EEXIST/],
  ["store-1/new", /not a fixture's name/],
])("a writer is refused the folder %s", (name, error) => {
  expect(() => folderToWrite(name)).toThrow(error);
});
