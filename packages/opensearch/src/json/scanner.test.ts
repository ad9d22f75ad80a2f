import fc from "fast-check";
import { expect, test } from "vitest";
import { fields, SCALAR, templated } from "./projection.ts";
import { LONGEST_SCALAR, Scanner } from "./scanner.ts";

const ITEM = fields({ status: SCALAR, error: fields({ type: SCALAR }) });
const SHAPE = fields({
  status: SCALAR,
  error: fields({ type: SCALAR }),
  items: { each: templated(fields({ index: ITEM })) },
  docs: { each: ITEM },
});

/** The obvious version: what a projection keeps of a parsed value. */
function prune(value, shape, elements) {
  if (Array.isArray(value)) {
    if (shape.each) elements.push(...value.map((element) => prune(element, shape.each, elements)));
    return [];
  }
  if (typeof value !== "object" || value === null) return value;
  const kept = Object.entries(value).filter(([name]) => shape.fields?.has(name));
  return Object.fromEntries(kept.map(([name, inner]) => [name, prune(inner, shape.fields.get(name), elements)]));
}

function parsed(text, shape = SHAPE) {
  const elements = [];
  return { documents: [prune(JSON.parse(text), shape, elements)], elements };
}

/** Feeds the text in pieces of the given sizes, through one buffer that is overwritten after each. */
function scanned(text, sizes = [1 << 16], shape = SHAPE, enough = () => false) {
  const seen = { documents: [], elements: [] };
  const scanner = new Scanner(shape, {
    elements: (element, count) => seen.elements.push(...Array(count).fill(element)),
    document: (document) => seen.documents.push(document),
    enough,
  });
  const bytes = Buffer.from(text);
  const shared = Buffer.alloc(3 + Math.max(...sizes));
  for (let at = 0, turn = 0; at < bytes.length; turn++) {
    const length = bytes.copy(shared, 3, at, Math.min(bytes.length, at + sizes[turn % sizes.length]));
    scanner.write(shared.subarray(3, 3 + length));
    shared.fill('"');
    at += length;
  }
  scanner.end();
  return seen;
}

const text = fc.oneof(
  fc.constantFrom("a", "b", '"status":500', "\\", '\\"', "}]", "é", "😀", "\n"),
  fc.string({ unit: "grapheme", maxLength: 8 }),
);
const key = fc.constantFrom(
  "status",
  "error",
  "type",
  "items",
  "index",
  "docs",
  "_id",
  "reason",
  "__proto__",
  'a"b',
  "é",
);
const scalar = fc.oneof(
  text,
  fc.nat(1000),
  fc.integer(),
  fc.double({ noNaN: true, noDefaultInfinity: true }),
  fc.boolean(),
  fc.constant(null),
);
const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 5 },
    scalar,
    fc.array(tie("value"), { maxLength: 4 }),
    fc.dictionary(key, tie("value"), { maxKeys: 5 }),
  ),
}));
const item = fc.record(
  {
    _id: fc.oneof({ arbitrary: text, weight: 5 }, { arbitrary: scalar, weight: 1 }),
    _version: fc.constantFrom(1, 23456, -3, 1.5),
    status: fc.constantFrom(201, 201, 400, 2010),
    error: fc.record({ type: fc.constantFrom("a", "b"), reason: text }),
    get: value,
  },
  { requiredKeys: ["_id", "_version", "status"] },
);
const reply = fc.record({
  other: value,
  items: fc.array(fc.record({ index: item }), { maxLength: 60, size: "max" }),
  docs: value,
  error: value,
});
const sizes = fc.array(fc.oneof(fc.integer({ min: 1, max: 9 }), fc.integer({ min: 1, max: 3000 })), {
  minLength: 1,
  maxLength: 6,
});

test.each([
  ["any JSON", value, 2000],
  ["a reply whose items are alike", reply, 400],
])("%s reads as with JSON.parse, however it is laid out and split", (_, arbitrary, numRuns) => {
  fc.assert(
    fc.property(arbitrary, fc.constantFrom(0, 2, "\t"), fc.boolean(), sizes, (document, indent, escapeKeys, split) => {
      const plain = JSON.stringify(document, null, indent);
      const json = escapeKeys ? plain.replaceAll('"status":', '"st\\u0061tus" : ') : plain;
      expect(scanned(json, split)).toEqual(parsed(json));
    }),
    { seed: 3, numRuns },
  );
});

test("a reply that is cut short anywhere is refused", () => {
  const json =
    '{"a":"x\\"}","items":[{"index":{"_id":"1","status":201}},{"index":{"_id":"2","status":201}}],"b":[{}],"status":1}';
  for (let length = 0; length < json.length; length++)
    expect(() => scanned(json.slice(0, length))).toThrow(SyntaxError);
  for (let size = 1; size < json.length; size++) expect(scanned(json, [size, 1000])).toEqual(parsed(json));
});

test.each([
  "<html>",
  '{"status":01}',
  '{"status" 1}',
  '{"status":1,}',
  '{"items":[{},]}',
  '{"items":[{}}',
  '{"a":tru}',
  '{"status":"\\x"}',
  "{}}",
  '{"status":"\n"}',
])("%j is refused", (json) => {
  expect(() => scanned(json)).toThrow(SyntaxError);
});

test("documents may follow one another, with or without a line break", () => {
  expect(scanned('{"status":1}\r\n{"status":2}{"status":3}').documents).toEqual([
    { status: 1 },
    { status: 2 },
    { status: 3 },
  ]);
});

test("deep nesting and long strings are passed over, not held", () => {
  const long = "x".repeat(LONGEST_SCALAR + 1);
  const json = `{"a":${"[".repeat(200_000)}${"]".repeat(200_000)},"${long}":1,"error":{"type":"${long}"},"status":7}`;
  expect(scanned(json, [1000]).documents).toEqual([{ error: { type: "" }, status: 7 }]);
});

test("more kinds of item than templates are all read", () => {
  const json = JSON.stringify({
    items: Array.from({ length: 3000 }, (_, n) => ({ index: { _id: `${n}`, status: n % 100 } })),
  });
  expect(scanned(json)).toEqual(parsed(json));
});

test("the scan stops when the listener has enough", () => {
  const shape = templated(ITEM);
  for (const [took, type, size] of [
    [1, "a", 4],
    [1, "a", 99],
    [22, "a", 99],
    [3, "b", 99],
  ]) {
    const seen = scanned(`{"took":${took},"error":{"type":"${type}"},"a":<`, [size], shape, (read) => "error" in read);
    expect(seen.documents).toEqual([{ error: { type } }]);
  }
});

test("whole documents that are alike read as with JSON.parse", () => {
  const shape = templated(ITEM);
  fc.assert(
    fc.property(item, sizes, (document, split) => {
      const json = JSON.stringify(document);
      expect(scanned(json, split, shape)).toEqual(parsed(json, shape));
    }),
    { seed: 5, numRuns: 1000 },
  );
});
