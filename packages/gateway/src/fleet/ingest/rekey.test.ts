import { sizeOf } from "@outturn/kafka";
import { OTLP_SCHEMA } from "@outturn/model";
import fc from "fast-check";
import protobuf from "protobufjs";
import { expect, test } from "vitest";
import { logsOf, record } from "../../../../../test/health/support.ts";
import { buckets, cumulative, delta, exportOf, gauge, histogram, point } from "../../../../../test/support/exports.ts";
import { decodeReports } from "../../health/decode-logs.ts";
import { messageKindOf, partitionOf } from "../message-key.ts";
import { rekey } from "./rekey.ts";

const Request = protobuf.Root.fromJSON(OTLP_SCHEMA).lookupType("ExportMetricsServiceRequest");

/** Each point with all that stands above it, as another decoder reads it. */
function pointsIn(bytes) {
  return (Request.decode(bytes).toJSON().resourceMetrics ?? []).flatMap(({ resource, scopeMetrics }) =>
    scopeMetrics.flatMap(({ scope, metrics }) =>
      metrics.flatMap(({ name, ...data }) =>
        Object.entries(data).flatMap(([form, { dataPoints, ...kind }]) =>
          dataPoints.map((one) => ({ resource, scope, name, form, kind, one })),
        ),
      ),
    ),
  );
}

test("the pieces of an export fit, and hold each point once, in order, with its resource, scope and metric", () => {
  const some = (item, maxLength) => fc.array(item, { minLength: 1, maxLength, size: "max" });
  const metric = fc.tuple(fc.constantFrom(cumulative, delta, gauge, histogram), some(fc.string({ maxLength: 30 }), 20));
  const exports = some(fc.tuple(fc.constantFrom("a", "b", "c"), some(metric, 4)), 4);
  fc.assert(
    fc.property(exports, fc.integer({ min: 350, max: 4000 }), (nodes, batchBytes) => {
      const metricOf = ([kind, texts], n) =>
        kind(`m${n}`, ...texts.map((text) => point(0, 1, kind === histogram ? buckets([1], [1, 2]) : 5, { text })));
      const request = Buffer.concat(nodes.map(([node, metrics]) => exportOf(node, ...metrics.map(metricOf))));
      const { messages, dropped } = rekey(request, "metrics", { partitions: 5, batchBytes });
      expect([messages.flatMap(({ value }) => pointsIn(value)), dropped]).toEqual([pointsIn(request), 0]);
      for (const message of messages) {
        const node = pointsIn(message.value)[0].resource.attributes[1].value.stringValue;
        expect([String(message.key), message.partition]).toEqual([
          `metrics/prod/${node}`,
          partitionOf("prod", node, 5),
        ]);
        expect(sizeOf(message)).toBeLessThanOrEqual(batchBytes);
      }
    }),
    { seed: 1 },
  );
});

test("points under a resource that leaves them no room are counted, and not multiplied", () => {
  const points = [1, 2, 3].map((series) => point(0, 1, 1, { series }));
  const request = exportOf({ note: "x".repeat(900) }, cumulative("work", ...points));
  expect(rekey(request, "metrics", { partitions: 1, batchBytes: 1000 })).toEqual({ messages: [], dropped: 3 });
});

test("health results go where their node's metrics go", () => {
  const request = logsOf(
    "a",
    [1, 2, 3].map((time) => record(time, "p")),
  );
  const { messages } = rekey(request, "health", { partitions: 64, batchBytes: 1000 });
  expect(messages.map(({ key, partition }) => [messageKindOf(key), partition])).toEqual(
    Array(3).fill(["health", partitionOf("prod", "a", 64)]),
  );
  expect(messages.flatMap(({ value }) => decodeReports(value, () => {}))).toEqual(decodeReports(request, () => {}));
});

// The first four bytes of `printf '["prod","n1"]' | sha256sum`.
test("a node's partition is the same in every release", () => {
  expect(partitionOf("prod", "n1", 2 ** 32)).toBe(0xc7209e12);
});
