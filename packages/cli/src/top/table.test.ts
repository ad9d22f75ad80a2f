import { expect, test } from "vitest";
import { renderOverview } from "./table.ts";

const NOW = Date.parse("2026-01-01T12:00:00Z");
const seen = { first_seen: "2026-01-01T11:50:00Z", last_seen: "2026-01-01T11:59:57Z" };
const count = (value, key) => ({ value, key: { cluster: "c", node: "n1", action: "bulk_action", ...key }, ...seen });

const counts = {
  duration: "5m",
  nodes: [
    { node: "n1", state: "live" },
    { node: "n2", state: "silent" },
  ],
  requests: [
    count(6, { status: 200, outcome: "success" }),
    count(2, { status: 200, outcome: "partial", reason: "item_failures" }),
  ],
  items: [
    count(1200, { operation: "index", index: "a\x1b[2J", status: 429, outcome: "rejected" }),
    count(1200, { operation: "index", status: 200, outcome: "unknown", reason: "filtered" }),
  ],
};

const overview = { ...counts, failing: [counts.requests[1], counts.items[0]] };

test("ranks the failures, and shows names from traffic as text", () => {
  expect(renderOverview(overview, NOW, 10)).toEqual([
    "Last 5m, nodes: 1 live, 1 silent (n2)",
    "Requests: 8, 2 failed (25.0%), 2 of them inside a 2xx",
    "Items:    2,400, 1,200 unknown, 1,200 failed (50.0%)",
    "",
    "COUNT  ACTION       WHAT        NODE  STATUS  REASON         INDEX       FIRST    LAST",
    "1,200  bulk_action  index item  n1    429     rejected       a\\u001b[2J  10m ago  3s ago",
    "    2  bulk_action  request     n1    200     item_failures  -           10m ago  3s ago",
  ]);
});

test("says how many rows did not fit", () => {
  expect(renderOverview(overview, NOW, 1).at(-1)).toBe("... and 1 more");
});
