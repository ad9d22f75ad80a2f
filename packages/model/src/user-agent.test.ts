import { expect, test } from "vitest";
import { productOf } from "./user-agent.ts";

test.each([
  ["Elastic-filebeat/8.15.0 (linux; amd64; 76f45fe; 2024-08-02)", "Elastic-filebeat"],
  ["opensearch-js/3.9.0 (linux 6.1-x64; Node.js v20.19.0)", "opensearch-js"],
  ["Fluent-Bit", "Fluent-Bit"],
  ["Manticore 0.9.1", "Manticore"],
  ["Data Prepper v2.8", "Data Prepper"],
  ["importer-v2.1.0", "importer"],
  ["log4j2-appender", "log4j2-appender"],
  ["k6/0.50 (https://k6.io/)", "k6"],
  ["(no product)", undefined],
  [undefined, undefined],
])("the product in %j is %j", (userAgent, product) => {
  expect(productOf(userAgent)).toBe(product);
});
