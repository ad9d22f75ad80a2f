import { expect, test } from "vitest";
import { incidentsSettings } from "../../packages/gateway/src/settings/index.ts";
import { counter, exportOf, openGateway, post, send } from "./support.ts";

const ITEM = { action: "bulk_action", operation: "index", index: "orders" };
const FAILURE = { level: "item", action: "bulk_action", index: "orders", outcome: "client_error", client: "shop" };

test("the API lists a cluster's incidents, its usual failures and how many of its nodes are heard", async () => {
  const gateway = await openGateway({ incidents: incidentsSettings.parse({ runbookUrl: "https://wiki.example/o" }) });
  const items = counter("outturn.items", [[ITEM, 100]]);
  const failures = counter("outturn.failures", [
    [{ ...FAILURE, cause: "version_conflict" }, 48],
    [{ ...FAILURE, cause: "mapping_conflict", subject: "price" }, 2],
  ]);
  await post(gateway.http, exportOf("prod", "n1", [items, failures]));
  await expect
    .poll(() => gateway.get("/api/incidents?cluster=pro*"))
    .toEqual({
      incidents: [
        {
          id: expect.stringMatching(/^[0-9a-f]{16}$/),
          state: "open",
          severity: "warning",
          cluster: "prod",
          cause: "mapping_conflict",
          subject: "price",
          at_node: null,
          indices: ["orders"],
          via: ["n1"],
          clients: ["shop"],
          since: expect.stringMatching(/Z$/),
          until: null,
          count: 2,
          share: 0.02,
          summary: "orders refuses documents: a value does not fit the field price",
          next: "GET orders/_mapping/field/price",
          detail: null,
          runbook: "https://wiki.example/o#mapping_conflict",
          folded: [],
        },
      ],
      usual: [{ cluster: "prod", cause: "version_conflict", indices: ["orders"], per_second: expect.any(Number) }],
      clusters: [{ cluster: "prod", live: 1, silent: 0, left: 0 }],
    });
  expect(await gateway.get("/api/incidents?cluster=prdo")).toEqual({ incidents: [], usual: [], clusters: [] });
  expect((await gateway.get("/api/incidents?state=closed")).incidents).toEqual([]);
  expect((await send(`${gateway.http}/api/incidents?state=shut`)).status).toBe(400);
  expect((await send(`${gateway.http}/metrics`)).text()).toMatch(
    /^outturn_incidents\{.*cause="mapping_conflict".*job="prod".*\} 1$/m,
  );
});
