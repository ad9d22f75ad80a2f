import fc from "fast-check";
import { expect, test } from "vitest";
import { ActionLineReader } from "./action-lines.ts";

function read(body, size, details) {
  const lines = [];
  const sizes = [];
  const reader = new ActionLineReader({
    format: "json",
    index: "path",
    details,
    onLine: (line, count) => lines.push(...Array(count).fill(line)),
    ...(details && { onItem: (_, bytes) => sizes.push(bytes) }),
  });
  const bytes = Buffer.from(body);
  for (let at = 0; at < bytes.length; at += size) {
    const piece = Buffer.from(bytes.subarray(at, at + size));
    reader.write(piece);
    piece.fill(0x0a);
  }
  reader.end();
  return { lines, sizes };
}

const item = fc.record({
  operation: fc.constantFrom("index", "create", "update", "delete"),
  meta: fc.record(
    { _id: fc.string({ unit: "grapheme" }), _index: fc.constantFrom("a", "b", "é"), routing: fc.string() },
    { requiredKeys: [] },
  ),
  document: fc.oneof(fc.constant({ delete: { _index: "decoy" } }), fc.dictionary(fc.string(), fc.string())),
});

test("each item's operation, index, id, routing and bytes are read, however the body is split", () => {
  fc.assert(
    fc.property(
      fc.array(item, { maxLength: 40, size: "max" }),
      fc.constantFrom("\n", "\r\n"),
      fc.integer({ min: 1, max: 900 }),
      (items, newline, size) => {
        const texts = items.map(({ operation, meta, document }) =>
          [{ [operation]: meta }, ...(operation === "delete" ? [] : [document])]
            .map((line) => JSON.stringify(line) + newline)
            .join(""),
        );
        const sizes = texts.map((text) => Buffer.byteLength(text));
        const lines = items.map(({ operation, meta }) => ({ operation, index: meta._index ?? "path" }));
        const detailed = lines.map((line, at) => ({
          ...line,
          id: items[at].meta._id,
          routing: items[at].meta.routing,
        }));
        expect(read(texts.join(""), size, false).lines).toEqual(lines);
        expect(read(texts.join(""), size, true)).toEqual({ lines: detailed, sizes });
      },
    ),
    { seed: 7, numRuns: 300 },
  );
});

test.each([
  ["blank lines", '\n{"index":{}}\n{}\n\r\n{"delete":{}}\n', ["index", "delete"]],
  ["no final newline", '{"index":{}}\n{}\n{"delete":{}}', ["index", "delete"]],
  ["an empty document", '{"index":{}}\n\n{"delete":{}}\n', ["index", "delete"]],
  ["a line that is no action", '{"indx":{}}\n{"a":1}\nnonsense\n{"update":{}}\n{}\n', ["update"]],
  ["a newline in an id", '{"delete":{"_id":"a"}}\n{"delete":{"_id":"a\nb"}}\n{"delete":{"_id":"\\\n"}}\n', ["delete"]],
  ["op_type", '{"index":{"op_type":"create"}}\n{}\n{"index":{"op_type":"index"}}\n{}\n', ["create", "index"]],
  ["an endless action line", `{"index":{"_id":"${"x".repeat(99_999)}"}}\n{}\n{"delete":{}}\n`, ["delete"]],
])("a body with %s", (_, body, operations) => {
  for (const size of [5 + (body.length >> 6), 1 << 20])
    expect(read(body, size).lines.map((line) => line.operation)).toEqual(operations);
});
