import fc from "fast-check";
import stringWidth from "string-width";
import { expect, test } from "vitest";
import { changesOf } from "./changes.ts";
import { newsOf } from "./feed.ts";
import { clockOf } from "./lines.ts";
import { renderOverview } from "./render.ts";

const NOW = Date.parse("2026-01-01T12:00:00Z");
const seen = { first_seen: "2026-01-01T11:50:00Z", last_seen: "2026-01-01T11:59:57Z" };
const count = (value, key) => ({ value, key: { cluster: "c", node: "n1", action: "bulk_action", ...key }, ...seen });
const requests = [
  count(6, { status: 200, outcome: "success" }),
  count(2, { status: 200, outcome: "partial", reason: "item_failures" }),
];
const items = [
  count(1200, { operation: "index", index: "a\x1b[2J", status: 429, outcome: "rejected" }),
  count(1200, { operation: "index", status: 200, outcome: "unknown", reason: "filtered" }),
];
const incident = (more) => ({
  id: "1",
  severity: "critical",
  cluster: "c",
  cause: "engine_unreachable",
  at_node: "n3",
  indices: ["orders"],
  via: ["n1", "n2"],
  clients: ["Filebeat"],
  since: "2026-01-01T11:58:00Z",
  count: 776,
  share: 0.41,
  summary: "n3 is down",
  next: "Check the engine's process",
  detail: null,
  runbook: "/runbook#engine_unreachable",
  folded: [],
  ...more,
});
const heard = (live, silent = 0, left = 0) => [{ cluster: "c", live, silent, left }];
const overviewOf = (answer, more) => ({
  gateway: "http://gateway:4318/",
  duration: "5m",
  nodes: ["live", "silent", "live"].map((state, i) => ({ cluster: "c", node: `n${i + 1}`, state })),
  requests,
  items,
  failing: [requests[1], items[0]],
  incidents: { incidents: [], usual: [], clusters: heard(3), ...answer },
  ...more,
});
const render = (overview, room) => renderOverview(overview, NOW, { width: 80, height: Infinity, ...room });

test("shows the incidents, the usual, and then the failures by count, with names from traffic as text", () => {
  const usual = [{ cluster: "c", cause: "version_conflict", indices: ["orders"], per_second: 4.04 }];
  const folded = [{ cause: "shard_unavailable", at_node: null, summary: "Shards of orders are unavailable" }];
  expect(render(overviewOf({ incidents: [incident({ folded })], usual }))).toEqual([
    "Last 5m, nodes: 1 live, 1 silent (n2), 1 down (n3)",
    "Requests: 8, 2 failed (25.0%), 2 of them inside a 2xx",
    "Items:    2,400, 1,200 unknown, 1,200 failed (50.0%)",
    "",
    "CRITICAL  n3 is down",
    `          on n3; via n1, n2; since ${clockOf("2026-01-01T11:58:00Z")} (2 min); 776 failed (41.0%); in`,
    "          orders; from Filebeat",
    "          With it: Shards of orders are unavailable",
    "          Next: Check the engine's process",
    "          Runbook: http://gateway:4318/runbook#engine_unreachable",
    "Usual:    version conflict in orders, 4 a second",
    "",
    "Failures counted in the last 5m, the most frequent first:",
    "COUNT  ACTION       WHAT        VIA  STATUS  REASON         INDEX       FIRST",
    "       LAST",
    "1,200  bulk_action  index item  n1   429     rejected       a\\u001b[2J  10m ago",
    "       3s ago",
    "    2  bulk_action  request     n1   200     item_failures  -           10m ago",
    "       3s ago",
  ]);
});

test.each([
  ["live nodes", overviewOf(), {}, "Nothing is failing."],
  ["no node", overviewOf({ clusters: [] }), {}, "No node is sending to this gateway."],
  ["no live node", overviewOf({ clusters: heard(0, 2, 1) }), {}, "No node is heard now: 2 silent, 1 left."],
  ["a silent node", overviewOf({ clusters: heard(2, 1) }), {}, "No incident, but 1 node is silent."],
  [
    "a mistyped cluster",
    overviewOf({ clusters: [] }, { cluster: "prdo", otherClusters: ["prod", "test"] }),
    {},
    'No cluster is named "prdo". The gateway knows prod, test.',
  ],
  ["half a fleet", overviewOf({}, { missing: ["partition 2"] }), {}, "No incident in the part that is known."],
  ["a fleet that lags", overviewOf({}, { lagSeconds: 40 }), {}, "No incident in the part that is known."],
  ["a lost gateway", overviewOf(), { isStale: true }, "No incident was open at the last answer."],
  ["an older gateway", overviewOf({}, { incidents: undefined }), {}, "This gateway is too old to name incidents."],
])("with no incident and %s", (_, overview, room, line) => {
  const lines = render(overview, room);
  expect(lines[lines.indexOf("") + 1]).toContain(line);
  expect(lines.includes("Nothing is failing.")).toBe(line === "Nothing is failing.");
});

test("a short screen gives the room to the incidents, and says how many did not fit", () => {
  const incidents = Array.from({ length: 8 }, (_, i) => incident({ summary: `Fault ${i}` }));
  expect(render(overviewOf({ incidents }), { height: 12 }).slice(-3)).toEqual([
    "CRITICAL  Fault 1",
    "CRITICAL  Fault 2",
    "... and 5 more",
  ]);
  expect(render(overviewOf(), { height: 10, width: 120 }).at(-1)).toMatch(/^ +2 {2}bulk_action/);
  const failing = [items[0], items[0], items[0]];
  expect(render(overviewOf({}, { failing }), { height: 10, width: 120 }).at(-1)).toBe("... and 2 more");
});

test("any name stays text and within 80 columns, and a sentence stays whole", () => {
  const unit = fc.constantFrom("a", "-", "注", "😀", "\x1b[2J", "\n", "\u202e", "opensearch-data-hot-7d9f8b6c5d-x2k4p");
  fc.assert(
    fc.property(fc.string({ unit, minLength: 1, maxLength: 20 }), (name) => {
      const names = { at_node: name, via: [name], clients: [name], next: name, detail: name };
      const incidents = [incident({ ...names, summary: `${name} is down` })];
      const failing = [count(1, { node: name, action: name, index: name, reason: name })];
      const lines = render(overviewOf({ incidents }, { failing }));
      expect(lines.filter((line) => stringWidth(line) > 80 || /[\p{Cc}\u202e]/u.test(line))).toEqual([]);
      const spelled = name.replaceAll("\x1b", "\\u001b").replaceAll("\n", "\\u000a").replaceAll("\u202e", "\\u202e");
      expect(lines.join("").replaceAll(" ", "")).toContain(`CRITICAL${spelled}isdown`);
    }),
    { seed: 1, numRuns: 20 },
  );
});

test("the feed tells an incident when it opens, grows graver and closes, and not while it may be hidden", () => {
  const told = new Map();
  const first = (open, isWhole = true) => newsOf(changesOf(told, open, isWhole), { now: NOW, width: 80 })[0];
  expect(first([incident({ severity: "warning" })])).toBe("WARNING   n3 is down");
  expect(first([incident({ severity: "warning", count: 900 })])).toBeUndefined();
  expect(first([incident()])).toBe("CRITICAL  n3 is down");
  expect(first([incident({ spread: ["audit"] })])).toBe("CRITICAL  n3 is down");
  expect(first([incident({ spread: ["audit"] })])).toBeUndefined();
  expect(first([], false)).toBeUndefined();
  expect(first([])).toBe(`CLOSED    n3 is down (closed at ${clockOf(NOW)}, 2 min after it began)`);
  expect(first([])).toBeUndefined();
});
