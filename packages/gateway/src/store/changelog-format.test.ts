import { expect, test } from "vitest";
import { CommitDecoder, encodeCommit } from "./changelog-format.ts";

const change = (key, text) => ({ table: "t", key, value: text === null ? null : Buffer.from(text) });
const wordOf = ({ key, value }) =>
  String(key) === "commit\0mark" ? String(value) : `${String(key).slice(2)}=${value}`;

/** A changelog in words: `a=1` is a change, `|` is Kafka's commit marker, and the rest are marks. */
function pagesOf(log, pageSize) {
  const pages = [];
  for (const [offset, word] of log.split(" ").entries()) {
    if (offset % pageSize === 0) pages.push({ messages: [], commits: [] });
    const [name, text] = word.split("=");
    const key = Buffer.from(text ? `t\0${name}` : "commit\0mark");
    if (word === "|") pages.at(-1).commits.push(offset);
    else pages.at(-1).messages.push({ offset, key, value: Buffer.from(text ?? word) });
  }
  return pages;
}

test("only a commit of several batches, or one that undoes, has marks", () => {
  const words = (batchBytes, opening) =>
    encodeCommit([change("a", "1"), change("b", null)], batchBytes, opening).map((batch) => batch.map(wordOf));
  expect(words(1000, "begin")).toEqual([["a=1", "b=null"]]);
  expect(words(40, "begin")).toEqual([["begin"], ["a=1"], ["b=null"], ["end"]]);
  expect(words(1000, "undo")).toEqual([["undo", "a=1", "b=null", "end"]]);
});

test.each([
  ["has no marks", "a=1 b=1 | a=2 |", { a: "2", b: "1" }, []],
  ["has a whole commit", "a=1 | begin a=2 b=2 end |", { a: "2", b: "2" }, []],
  ["ends with a torn commit", "a=1 | begin a=2 b=2 |", { a: "1" }, ["a", "b"]],
  ["has a torn commit that was undone", "a=1 | begin a=2 | undo a=1 end | b=3 |", { a: "1", b: "3" }, []],
  ["has a torn commit whose undoing was torn", "a=1 b=1 | begin a=2 b=2 | undo a=1 |", { a: "1", b: "1" }, ["a", "b"]],
  ["has a torn commit that an older release built on", "begin a=2 | b=3 |", { a: "2", b: "3" }, []],
  ["has lost marks to compaction", "a=1 | b=2 end | c=3 |", { a: "1", b: "2", c: "3" }, []],
  ["lost an end mark while it was read", "begin a=1 b=2 | c=3 end |", { a: "1", b: "2", c: "3" }, []],
])("a changelog that %s, in pages of any size", (_, log, state, torn) => {
  for (const pageSize of [1, 2, 3, 100]) {
    const decoder = new CommitDecoder();
    const applied = pagesOf(log, pageSize).flatMap((page) => decoder.decode(page));
    expect(Object.fromEntries(applied.map(({ key, value }) => [key, String(value)]))).toEqual(state);
    expect(decoder.held().map(({ key }) => key)).toEqual(torn);
  }
});
