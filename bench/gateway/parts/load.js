// Exports for many sources, made by patching one encoded template so that making them costs next to nothing.
import protobuf from "protobufjs";
import { request } from "undici";
import { OTLP_SCHEMA } from "../../../dist/model/index.js";

const Request = protobuf.Root.fromJSON(OTLP_SCHEMA).lookupType("ExportMetricsServiceRequest");
const MARKS = { node: "########", start: 0x1122334455667701n, time: 0x1122334455667702n, value: 1234.5678 };

const keyValues = (attributes) =>
  Object.entries(attributes).map(([key, value]) => ({ key, value: { stringValue: String(value) } }));

function offsetsOf(bytes, mark) {
  const offsets = [];
  for (let at = bytes.indexOf(mark); at >= 0; at = bytes.indexOf(mark, at + 1)) offsets.push(at);
  return offsets;
}

function eightBytes(write, value) {
  const bytes = Buffer.alloc(8);
  bytes[write](value);
  return bytes;
}

/**
 * Returns `(source, round) => bytes`. In round r, counted from 1, every series of a source has reached r times `step`.
 * With `distinct`, no two sources share an attribute set.
 */
export function exportsOf({ series, metric = "bench.events", delta = false, step = 1, distinct = false }) {
  const dataPoints = Array.from({ length: series }, (_, i) => ({
    startTimeUnixNano: String(MARKS.start),
    timeUnixNano: String(MARKS.time),
    asDouble: MARKS.value,
    attributes: keyValues({
      action: `action_${Math.floor(i / 5)}`,
      ...{ group: "document", category: "indexing", status: [200, 201, 400, 429, 500][i % 5] },
      outcome: ["success", "success", "client_error", "rejected", "server_error"][i % 5],
      ...(distinct && { index: MARKS.node }),
    }),
  }));
  const metrics = [{ name: metric, sum: { aggregationTemporality: delta ? 1 : 2, isMonotonic: true, dataPoints } }];
  const resource = { attributes: keyValues({ "service.name": "bench", "service.instance.id": MARKS.node }) };
  const message = Request.fromObject({
    resourceMetrics: [{ resource, scopeMetrics: [{ scope: { name: "bench" }, metrics }] }],
  });
  const template = Buffer.from(Request.encode(message).finish());
  const names = offsetsOf(template, MARKS.node);
  const [starts, times] = [MARKS.start, MARKS.time].map((mark) =>
    offsetsOf(template, eightBytes("writeBigUInt64LE", mark)),
  );
  const values = offsetsOf(template, eightBytes("writeDoubleLE", MARKS.value));
  const began = BigInt(Date.now()) * 1_000_000n;

  return (source, round) => {
    const bytes = Buffer.from(template);
    const [start, time] = [delta ? round - 1 : 0, round].map((seconds) => began + BigInt(seconds) * 1_000_000_000n);
    for (const at of names) bytes.write(String(source).padStart(MARKS.node.length, "n"), at);
    for (const at of starts) bytes.writeBigUInt64LE(start, at);
    for (const at of times) bytes.writeBigUInt64LE(time, at);
    for (const at of values) bytes.writeDoubleLE(step * (delta ? 1 : round), at);
    return bytes;
  };
}

/** Sends one round of the first `sources` sources, eight at a time. */
export async function sendRound(url, exportOf, sources, round, first = 0) {
  let next = 0;
  const sender = async () => {
    while (next < sources) {
      const options = {
        method: "POST",
        headers: { "content-type": "application/x-protobuf" },
        body: exportOf(first + next++, round),
      };
      const { statusCode, body } = await request(`${url}/v1/metrics`, options);
      const answer = await body.text();
      if (statusCode !== 200) throw new Error(`An export was answered ${statusCode}: ${answer}`);
    }
  };
  await Promise.all(Array.from({ length: 8 }, sender));
}
