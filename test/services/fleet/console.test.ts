import { expect, inject, test } from "vitest";
import { rowsOf, textOf, useBrowser } from "../../console/browser.ts";
import { logsOf, record } from "../../health/support.ts";
import { cumulative, exportOf, point } from "../../support/exports.ts";
import { fleetOn, post, whole } from "./fleet.ts";

const open = useBrowser();

test("the console shows the nodes of every gateway with their engines' versions, and says when some are missing", async () => {
  const fleet = fleetOn(inject("servers").kafka, { from: { sessionTimeout: "2m" } });
  const [one, two] = await Promise.all([fleet.start(), fleet.start()]);
  await whole(one, two);
  const nodes = ["a", "b", "c", "d", "e", "f"];
  for (const [minor, node] of nodes.entries()) {
    const searches = point(0, 1, 5, { action: "search_action", status: 200, outcome: "success" });
    await post(one, exportOf(node, cumulative("outturn.requests", searches)));
    await post(
      one,
      logsOf(node, [record(Date.now(), "opensearch", "GREEN", { pluginVersion: `2.${minor}.0` })]),
      "logs",
    );
  }

  const page = await open(`${one.urls.http}/`);
  await page.getByRole("link", { name: "Nodes", exact: true }).click();
  await rowsOf(page, "Nodes").toEqual(nodes.map((node, minor) => expect.stringMatching(`^${node} .*2.${minor}.0`)));
  await two.stop("SIGKILL");
  await textOf(page.getByRole("alert")).toMatch(/^Incomplete: .* partition \d, partition \d$/);
  expect(one.stderr).toContain("a gateway does not answer");
});
