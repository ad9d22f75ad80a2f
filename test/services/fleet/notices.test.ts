import { expect, inject, test } from "vitest";
import { cumulative, exportOf, gauge, point } from "../../support/exports.ts";
import { noticesAt, startWatchedAlertmanager } from "../../support/notices.ts";
import { startReceiver } from "../../support/sinks.ts";
import { fleetOn, post, SLOWLY, whole } from "./fleet.ts";

const FULL = { level: "item", action: "bulk_action", index: "orders", cause: "queue_full", subject: "write" };

test("a notice that one gateway owes is sent by its heir, which also resolves the same alert", async () => {
  const alertmanager = await startWatchedAlertmanager();
  const hook = await startReceiver(() => ({ status: 503 }));
  const filter = { include: [{ cause: "queue_full" }] };
  const sinks = {
    alertmanager: { type: "alertmanager", url: alertmanager.url, filter },
    hook: { type: "webhook", url: hook.url, filter },
  };
  const fleet = fleetOn(inject("servers").kafka, { sinks });
  const start = (closeAfter) => fleet.start({ incidents: { closeAfter } });
  const first = await start("1h");
  await whole(first);
  const failures = cumulative("outturn.failures", point(0, 1, 5, FULL));
  const heartbeat = gauge("outturn.node.export_interval", point(0, 1, 60));
  const body = Buffer.concat(["a", "b", "c", "d"].map((node) => exportOf(node, failures, heartbeat)));
  await expect.poll(async () => (await post(first, body)).status, SLOWLY).toBe(200);
  await expect.poll(alertmanager.told, SLOWLY).toEqual(["firing warning queue_full"]);
  const [{ annotations }] = await alertmanager.alerts();

  expect(await first.stop()).toBe(0);
  hook.answer = () => ({});
  await start("1s");
  const expected = ["opened", "closed"].map((notice) => ({ notice, id: annotations.incident }));
  await expect.poll(() => noticesAt(hook), SLOWLY).toMatchObject(expected);
  await expect.poll(alertmanager.told, SLOWLY).toEqual(["firing warning queue_full", "resolved warning queue_full"]);
});
