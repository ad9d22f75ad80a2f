import fc from "fast-check";
import { expect, test } from "vitest";
import { linkTo, passes, viewOf } from "./view.ts";

test.each(["", "#", "#/nowhere?window=2y&colour=red", "#/incidents?window=__proto__", "#%?%"])(
  "%j opens the incidents",
  (fragment) => {
    expect(viewOf(fragment)).toEqual({ page: "incidents", window: "5m", filters: {} });
  },
);

test("any name survives a link", () => {
  fc.assert(
    fc.property(fc.string({ unit: "grapheme" }), fc.string(), (node, reason) => {
      const view = { page: "overview", window: "1h", filters: { node, reason } };
      expect(viewOf(new URL(linkTo(view), "http://localhost/").hash)).toEqual(view);
    }),
    { seed: 1 },
  );
});

test.each([
  ["#/overview?node=n1", { action: "a" }, "#/overview?node=n1&action=a"],
  ["#/overview?node=n1&action=a", { node: undefined }, "#/overview?action=a"],
  ["#/overview?window=1h&node=n1&action=a", { page: "nodes" }, "#/nodes?window=1h&action=a"],
  ["#/health?after=7", { indicator: "RED" }, "#/health?indicator=RED"],
  ["#/health?after=7", { after: "9" }, "#/health?after=9"],
])("%s with %j is %s", (fragment, change, link) => {
  expect(linkTo(viewOf(fragment), change)).toBe(link);
});

test("a filter applies to what has its key, with or without a value", () => {
  expect(passes({ node: "n1", reason: "r" }, { node: "n1" })).toBe(true);
  expect(passes({ node: "n1" }, { node: "n2" })).toBe(false);
  expect(passes({ reason: "r" }, { reason: undefined })).toBe(false);
});
