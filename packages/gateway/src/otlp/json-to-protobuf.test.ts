import { OTLP_SCHEMA } from "@outturn/model";
import fc from "fast-check";
import protobuf from "protobufjs";
import { expect, test } from "vitest";
import { jsonToProtobuf } from "./json-to-protobuf.ts";

const root = protobuf.Root.fromJSON(OTLP_SCHEMA);
const REQUEST = "ExportMetricsServiceRequest";

function decoded(name, bytes) {
  const type = root.lookupType(name);
  return type.toObject(type.decode(bytes), { longs: String, bytes: String });
}

const read = (name, text) => decoded(name, jsonToProtobuf(text, name, 1e6).bytes);

const signed = fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n).map(String);
const unsigned = fc.bigInt(0n, 2n ** 64n - 1n).map(String);
const SCALARS = {
  string: fc.string({ unit: "binary", maxLength: 200 }),
  bool: fc.boolean(),
  int32: fc.integer(),
  sint32: fc.integer(),
  uint32: fc.integer({ min: 0, max: 2 ** 32 - 1 }),
  int64: signed,
  sfixed64: signed,
  uint64: unsigned,
  fixed64: unsigned,
  double: fc.double().map((value) => (Number.isFinite(value) ? value + 0 : String(value))),
  bytes: fc.uint8Array().map((bytes) => Buffer.from(bytes).toString("base64")),
};

function arbitrary(name, depth) {
  if (SCALARS[name]) return SCALARS[name];
  if (depth === 0) return fc.constant({});
  const { fields, oneofs } = OTLP_SCHEMA.nested[name];
  const groups = Object.values(oneofs).map(({ oneof }) => oneof);
  const singles = Object.keys(fields).filter((field) => !groups.flat().includes(field));
  const entry = (field) => {
    const one = arbitrary(fields[field].type, depth - 1);
    return fc.tuple(fc.constant(field), fields[field].rule ? fc.array(one, { maxLength: 3 }) : one);
  };
  return fc
    .tuple(...groups.map((group) => fc.oneof(...group.map(entry))), ...singles.map(entry))
    .chain((entries) => fc.shuffledSubarray(entries, { minLength: Math.max(0, entries.length - 1) }))
    .map(Object.fromEntries);
}

test.each([REQUEST, "ExportLogsServiceRequest"])(
  "any %s reads as it does through JSON.parse and protobufjs",
  (name) => {
    const type = root.lookupType(name);
    const property = fc.property(arbitrary(name, 9), fc.constantFrom("", "\t", " \r\n"), (message, indent) => {
      const expected = decoded(name, type.encode(type.fromObject(message)).finish());
      const { bytes } = jsonToProtobuf(JSON.stringify(message, null, indent), name, 1e9);
      // Encoding again drops the zeros that the text spelled out.
      expect(decoded(name, type.encode(type.decode(bytes)).finish())).toEqual(expected);
    });
    fc.assert(property, { seed: 4, numRuns: 60 });
  },
);

test("a text is accepted exactly when JSON.parse accepts it", () => {
  const parses = (parse) => {
    try {
      parse();
      return true;
    } catch (error) {
      expect(error instanceof SyntaxError || error.reason === "undecodable").toBe(true);
      return false;
    }
  };
  const noise = fc.constantFrom("", ...'{}[]",:\\-+.0e u\n\0');
  const property = fc.property(fc.json({ maxDepth: 3 }), fc.nat(), noise, fc.nat(1), (json, at, put, cut) => {
    const position = at % (json.length + 1);
    const text = `{"later":${json.slice(0, position)}${put}${json.slice(position + cut)}}`;
    expect(parses(() => jsonToProtobuf(text, REQUEST, 1e6))).toBe(parses(() => JSON.parse(text)));
  });
  fc.assert(property, { seed: 4, numRuns: 2000 });
});

test.each([
  ["a time beyond 2^53, as a number", '{"timeUnixNano":1797545336123456789}', { timeUnixNano: "1797545336123456789" }],
  ["the largest time", '{"timeUnixNano":"18446744073709551615"}', { timeUnixNano: "18446744073709551615" }],
  ["the least integer", '{"asInt":-9223372036854775808}', { asInt: "-9223372036854775808" }],
  ["a whole number with an exponent", '{"asInt":9.007199254740993e15}', { asInt: "9007199254740993" }],
  ["a whole number with a point", '{"asInt":"12.0"}', { asInt: "12" }],
  ["a zero, which is a value", '{"asInt":0}', { asInt: "0" }],
  ["a double as text", '{"asDouble":"1.5"}', { asDouble: 1.5 }],
  ["NaN", '{"asDouble":"NaN"}', { asDouble: Number.NaN }],
  ["an infinity", '{"asDouble":"-Infinity"}', { asDouble: Number.NEGATIVE_INFINITY }],
  ["null as absent", '{"asInt":null,"attributes":null,"asDouble":2}', { asDouble: 2 }],
  ["an escaped key", '{"as\\u0049nt":1}', { asInt: "1" }],
  ["past unknown keys", '{"as_int":7,"__proto__":{"asInt":8},"constructor":[1],"flags":1}', { flags: 1 }],
  ["past exemplars", '{"exemplars":[{"traceId":"5B8EFFF798038103d269b633813fc60c"}],"flags":1}', { flags: 1 }],
])("reads %s", (_, text, expected) => {
  expect(read("NumberDataPoint", text)).toEqual(expected);
});

test.each([
  ["NumberDataPoint", '{"asInt":1.5}', 'asInt is "1.5", not a whole number'],
  ["NumberDataPoint", '{"asInt":"9223372036854775808"}', "to 9223372036854775807"],
  ["NumberDataPoint", '{"asInt":1e999999999}', "not a whole number"],
  ["NumberDataPoint", '{"timeUnixNano":-1}', "from 0 to"],
  ["NumberDataPoint", '{"asInt":""}', "not a whole number"],
  ["NumberDataPoint", '{"asDouble":"0x10"}', "not a number"],
  ["Sum", '{"aggregationTemporality":"AGGREGATION_TEMPORALITY_DELTA"}', "aggregationTemporality is"],
  ["Sum", '{"isMonotonic":"true"}', "isMonotonic is neither true nor false"],
  ["Sum", '{"dataPoints":{}}', "dataPoints is not an array"],
  ["Sum", '{"dataPoints":[null]}', "expected an object in dataPoints"],
  ["Metric", '{"name":5}', "name is not a string"],
  ["AnyValue", '{"bytesValue":"a b"}', "not base64"],
  [REQUEST, "", "expected {, at character 0"],
  [REQUEST, "{} {}", "more follows the end, at character 3"],
  [REQUEST, `{"later":${"[".repeat(100_000)}`, "nested more than 100 levels"],
  ["AnyValue", '{"arrayValue":{"values":['.repeat(100_000), "nested more than 100 levels"],
])("refuses a wrong %s (%#)", (name, text, message) => {
  expect(() => read(name, text)).toThrow(message);
});

test("stops when short numbers swell past the size limit", () => {
  const text = `{"explicitBounds":[${"0,".repeat(1000)}0]}`;
  expect(() => jsonToProtobuf(text, "HistogramDataPoint", 4000)).toThrow("over 4000 bytes");
});

test("warns when nothing in a text was known", () => {
  const { warning } = jsonToProtobuf('{"resource_metrics":[{}]}', REQUEST, 1e6);
  expect(warning).toBe('Nothing was read: "resource_metrics" is not "resourceMetrics".');
  expect(jsonToProtobuf('{"later":1,"resourceMetrics":[{}]}', REQUEST, 1e6).warning).toBe("");
});
