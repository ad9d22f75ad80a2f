import { expect, test } from "vitest";
import { foldIndex, indexLabeller } from "./fold-index.ts";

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
  ["shop_20261217_150029", "shop_*"],
  ["shop_20261217150029123", "shop_*"],
  ["shop-202612171500", "shop-*"],
  ["shop-2026-12-17t15-00-29.123z", "shop-*"],
  ["shop-2026.12.17.15.00.29", "shop-*"],
  ["shop-2026-12-17_150029", "shop-*"],
  ["catalog_1797501605", "catalog_*"],
  ["catalog-1797501605123", "catalog-*"],
  ["<logs-{now/d}>", "logs-*"],
  ["<logs-{now/M-1M{yyyy.MM}}>", "logs-*"],
  ["<logs-{now/d{yyyyMMdd|+12:00}}-000001>", "logs-*"],
  ["<a\\{b\\}-{now/w{YYYY.'w'ww}}>", "a{b}-*"],
])("%s folds to %s", (index, folded) => {
  expect(foldIndex(index)).toBe(folded);
  expect(foldIndex(folded)).toBe(folded);
});

test.each([
  "orders",
  "tenant-42",
  "tenant-481516",
  "account-9876543210",
  "tenant-2026",
  "products-v2",
  ".kibana_1",
  "filebeat-8.19.2",
  "2026.12.17-logs",
  "2026.12.17",
])("%s stays", (index) => expect(foldIndex(index)).toBe(index));

test("the first group that fits wins, and the rest are folded", () => {
  const label = indexLabeller([
    { match: "graylog_9*", as: "late" },
    { match: "graylog_*", as: "graylog" },
  ]);
  const names = ["graylog_91", "graylog_101", "<graylog_{now/d}>", "logs-000001"];
  expect(names.map(label)).toEqual(["late", "graylog", "graylog", "logs-*"]);
});
