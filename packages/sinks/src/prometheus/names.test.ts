import { expect, test } from "vitest";
import { labelsOf, metricName } from "./names.ts";

test.each([
  ["outturn.requests", "{request}", "counter", "outturn_requests_total"],
  ["outturn.request.duration", "s", "histogram", "outturn_request_duration_seconds"],
  ["io", "By", "counter", "io_bytes_total"],
  ["io.bytes.read", "By", "counter", "io_bytes_read_total"],
  ["io.total", "By", "counter", "io_bytes_total"],
  ["speed", "m/s", "gauge", "speed_meters_per_second"],
  ["rate", "{packet}/s", "gauge", "rate_per_second"],
  ["cpu.utilization", "1", "gauge", "cpu_utilization_ratio"],
  ["calls", "1", "counter", "calls_total"],
  ["a..b--c é", "", "gauge", "a_b_c"],
  ["5xx", "", "gauge", "_5xx"],
  ["queue", "constructor", "gauge", "queue_constructor"],
])("%s in %s, a %s, is %s", (metric, unit, type, name) => {
  expect(metricName(metric, unit, type, false)).toBe(name);
});

test.each([
  ["outturn.items", "outturn_cluster_items_total"],
  ["http.calls", "cluster_http_calls_total"],
])("the sum of %s over nodes is %s", (metric, name) => {
  expect(metricName(metric, "", "counter", true)).toBe(name);
});

test.each([
  [
    { "http.route": "/", ok: true, n: 0 },
    { http_route: "/", ok: "true", n: "0" },
  ],
  [{ a_b: "2", "a.b": "1" }, { a_b: "1;2" }],
  [{ empty: "" }, {}],
  [
    { "1st": "x", "": "y", __name__: "z" },
    { key_1st: "x", key_: "y", _name_: "z" },
  ],
  [{ job: "x" }, { exported_job: "x" }],
])("the attributes %j are the labels %j", (attributes, labels) => {
  expect(Object.fromEntries(labelsOf(attributes, (name) => name === "job"))).toEqual(labels);
});
