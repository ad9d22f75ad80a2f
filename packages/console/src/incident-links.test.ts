import { expect, test } from "vitest";
import { countsLink, runbookLink } from "./incident-links.ts";

const NOW = Date.parse("2026-01-01T12:00:00Z");

test.each([
  ["queue_full", "11:59", "#/causes?cluster=c&cause=queue_full&subject=s&at_node=n3"],
  ["out_of_stock", "11:30", "#/causes?window=1h&cluster=c&cause=out_of_stock&subject=s&at_node=n3"],
  ["engine_hung", "01:00", "#/causes?window=24h&cluster=c"],
  ["slow", "11:59", "#/overview?cluster=c&index=orders"],
  ["plugin_unhealthy", "11:59", "#/health?cluster=c&node=n3&plugin=s"],
  ["sink_failing", "11:59", "#/sinks"],
])("the counts behind %s since %s are at %s", (cause, time, link) => {
  const since = `2026-01-01T${time}:00Z`;
  const incident = { cluster: "c", cause, subject: "s", at_node: "n3", indices: ["orders"], since };
  expect(countsLink(incident, incident, NOW)).toBe(link);
});

test.each([
  ["/runbook#slow", "./runbook#slow"],
  ["https://wiki.example.org/outturn#slow", "https://wiki.example.org/outturn#slow"],
  ["javascript:alert(1)", "./javascript:alert(1)"],
])("the runbook %s is linked as %s", (runbook, link) => {
  expect(runbookLink({ runbook })).toBe(link);
});
