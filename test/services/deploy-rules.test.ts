// The alert rules and the dashboards' harder queries, on timelines that are too long to live through.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { stringify } from "yaml";
import { runTool } from "../servers/tools.js";
import { scratchFolder } from "../support/command.ts";
import { panelQueries, read, readYaml, root } from "../support/deployment.ts";

const RULES = "deploy/prometheus/alerts.yml";
const TESTS = "deploy/prometheus/alerts.test.yml";
const { tests } = readYaml(TESTS);

async function expectToPass(suite) {
  const file = join(scratchFolder(), "test.yml");
  writeFileSync(file, stringify(suite));
  expect(await runTool("promtool", ["test", "rules", file])).toContain("SUCCESS");
}

test("promtool accepts the rules, and their tests pass", async () => {
  expect(await runTool("promtool", ["check", "rules", "--lint-fatal", RULES], { cwd: root })).toContain("SUCCESS");
  expect(await runTool("promtool", ["test", "rules", TESTS], { cwd: root })).toContain("SUCCESS");
});

test("each alert is seen to fire, is seen to stay quiet, and is in the manual", () => {
  const alerts = readYaml(RULES).groups.flatMap(({ rules }) => rules.flatMap(({ alert }) => alert ?? []));
  const cases = tests.flatMap((each) => each.alert_rule_test);
  for (const fires of [true, false]) {
    const seen = cases.filter((each) => "exp_alerts" in each === fires).map(({ alertname }) => alertname);
    expect(new Set(seen)).toEqual(new Set(alerts));
  }
  expect(new Set(read("docs/deployment.md").match(/(?<=`)Outturn[A-Z]\w+/g))).toEqual(new Set(alerts));
});

const labelled = ({ series, values }, label) => ({ series: series.replace("{", `{${label}, `), values });

function halved({ series, values }) {
  return { series, values: values.replace(/(?<![x\d])\d+/g, (amount) => String(amount / 2)) };
}

test.each([
  ["a pair", (input) => ["a", "b"].map((replica) => labelled(input, `replica="${replica}"`))],
  [
    "a fleet",
    (input) =>
      input.series.startsWith("outturn_cluster_")
        ? [0, 1].map((at) => labelled(halved(input), `partition="${at}"`))
        : input,
  ],
])("%s of gateways raises the same alerts, with the same numbers", async (_, rewrite) => {
  const ofNodes = tests.filter(
    ({ input_series }) => !input_series.some(({ series }) => /replica|outturn-gateway/.test(series)),
  );
  await expectToPass({
    rule_files: [join(root, RULES)],
    tests: ofNodes.map((each) => ({ ...each, input_series: each.input_series.flatMap(rewrite) })),
  });
});

test("the table of failures says since when each has gone on", async () => {
  const { expr } = panelQueries("prod").find(({ name }) => name === "outturn-cluster: Requests failing now: B");
  const MINUTE = 60_000;
  // Each row has a counter's samples, a minute apart, and the start that the table shows at 7:00:30.
  const rows = {
    steady: ["0x400 1+1x19", 400 * MINUTE],
    new_series: ["_x400 0 1+1x19", 400 * MINUTE],
    came_back: ["0x100 5x299 6+1x19", 400 * MINUTE],
    with_short_pauses: ["0x400 1x2 2x2 3x2 4x2 5x2 6x2 7x1", 400 * MINUTE],
    just_began: ["0x419 1", 419.5 * MINUTE],
    for_hours: ["0+1x420", 0],
    ended: ["0x100 1+1x300 301x20"],
  };
  const labels = (reason) =>
    `action="bulk_action", instance="n1", outcome="server_error", status="500", reason="${reason}"`;
  await expectToPass({
    tests: [
      {
        interval: "1m",
        input_series: Object.entries(rows).map(([reason, [values]]) => ({
          series: `outturn_requests_total{job="prod", ${labels(reason)}}`,
          values,
        })),
        promql_expr_test: [
          {
            expr,
            eval_time: "7h30s",
            exp_samples: Object.entries(rows)
              .filter(([, [, since]]) => since !== undefined)
              .map(([reason, [, value]]) => ({ labels: `{${labels(reason)}}`, value })),
          },
        ],
      },
    ],
  });
});
