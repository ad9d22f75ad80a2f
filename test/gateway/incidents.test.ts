import { expect, test } from "vitest";
import { incidentsSettings } from "../../packages/gateway/src/settings/index.ts";
import { counter, exportOf, openGateway, post } from "./support.ts";

const ITEM = { action: "bulk_action", operation: "index", index: "orders" };
const FAILURE = { level: "item", action: "bulk_action", index: "orders", outcome: "client_error", client: "shop" };

test("a mapping conflict opens an incident among version conflicts, and closes", async () => {
  const gateway = await openGateway({ incidents: incidentsSettings.parse({ closeAfter: "1s" }) });
  const items = counter("outturn.items", [
    [{ ...ITEM, outcome: "success" }, 50],
    [{ ...ITEM, outcome: "client_error" }, 50],
  ]);
  const failures = counter("outturn.failures", [
    [{ ...FAILURE, cause: "version_conflict" }, 48],
    [{ ...FAILURE, cause: "mapping_conflict", subject: "price" }, 2],
  ]);
  await post(gateway.http, exportOf("prod", "n1", [items, failures]));
  await expect
    .poll(() => gateway.get("/api/incidents?state=closed"))
    .toMatchObject({ incidents: [{ count: 2, share: 0.02 }] });
});
