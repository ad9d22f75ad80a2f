import { expect, test } from "vitest";
import { foldIndex } from "./fold-index.ts";

test.each([
  ["logs-2026.12.17", "logs-*"],
  ["logs-2026-12-17", "logs-*"],
  ["logs_2026_12_17", "logs_*"],
  ["logs.2026.12", "logs.*"],
  ["logs-2026.w51", "logs-*"],
  ["logs-2026.12.17-09", "logs-*"],
  ["logs-20261217", "logs-*"],
  ["logs-2026121709", "logs-*"],
  ["logs-000042", "logs-*"],
  ["logs-2026.12.17-1", "logs-*"],
  [".ds-logs-app-2026.12.17-000001", ".ds-logs-app-*"],
  ["filebeat-8.19.2-2026.12.17", "filebeat-8.19.2-*"],
])("%s folds to %s", (index, folded) => {
  expect(foldIndex(index)).toBe(folded);
  expect(foldIndex(folded)).toBe(folded);
});

test.each([
  "orders",
  "tenant-42",
  "tenant-2026",
  "products-v2",
  ".kibana_1",
  "filebeat-8.19.2",
  "2026.12.17-logs",
  "2026.12.17",
])("%s stays", (index) => expect(foldIndex(index)).toBe(index));
