import { expect, test } from "vitest";
import { openGateway } from "../gateway/support.ts";
import { quiet, startNode } from "./support.ts";

async function twoNodes() {
  const gateway = await openGateway();
  const state = { byType: { memo: 2, ["__proto__"]: 1 }, behind: 7 };
  const nodes = ["n1", "n2"].map((name, position) => {
    const outturn = startNode(gateway.http, name);
    const notes = outturn.component("notes", { check: () => ({ trouble: position ? "Slow." : "" }) });
    notes.describe({ roles: [position ? "ingest" : "data"], clusterUuid: "u1" });
    notes.gauge("notes.total", () => 5, { scope: "cluster" });
    notes.gauge("per_type.*.total", () => state.byType, { scope: "cluster" });
    notes.gauge("open", () => position + 1);
    notes.gauge("documents_behind", () => (position ? state.behind : undefined), { advanced: true });
    notes.counter("lost");
    notes.counter("migrations", { scope: "cluster" }).add(3);
    notes.counter("saved.*").add(10 * (position + 1), "memo");
    return outturn;
  });
  const get = async (path) => {
    await Promise.all(nodes.map((node) => node.flush()));
    return gateway.get(`/_plugins/notes${path}`);
  };
  return { gateway, state, nodes, get };
}

test("node figures are added up and cluster figures are not", async () => {
  const { gateway, state, nodes, get } = await twoNodes();
  const perType = JSON.parse('{"memo": {"total": 2}, "__proto__": {"total": 1}}');
  const all = { notes: { total: 5 }, per_type: perType, open: 3, lost: 0, migrations: 3, saved: { memo: 30 } };
  expect(await get("/stats")).toEqual(all);
  expect(await get("/n2/stats/op*,saved,notes")).toEqual({ notes: { total: 5 }, open: 2, saved: { memo: 20 } });
  expect(await get("/stats/saved?duration=1h")).toEqual({ saved: { memo: 30 } });
  const { rows } = await gateway.get("/api/query?metric=outturn.component.notes.saved&by=key");
  expect(rows).toMatchObject([{ key: { key: "memo" }, value: 30 }]);
  expect((await gateway.get("/_plugins/nots/stats")).error.reason).toContain('Did you mean "notes"?');
  expect((await gateway.get("/_plugins/billing/stats")).error.reason).toBe('No node reports stats of "billing".');

  state.byType = {};
  await nodes[0].shutdown();
  expect(await get("/stats")).toEqual({ ...all, per_type: {}, open: 2 });
});

test("the advanced answer has each node, and leaves out what no source supplies", async () => {
  const { state, get } = await twoNodes();
  const path = "/stats/open,documents_behind?include_advanced_metrics";
  await expect
    .poll(() => get(path))
    .toEqual({
      _nodes: { total: 2, successful: 2, failed: 0 },
      ...{ cluster_name: "prod", cluster_uuid: "u1", timestamp: expect.any(Number), status: "yellow" },
      ...{ plugin_enabled: true, roles: ["data", "ingest"], open: 3, documents_behind: 7 },
      nodes: {
        n1: { state: "live", roles: ["data"], open: 1 },
        n2: { state: "live", roles: ["ingest"], open: 2, documents_behind: 7 },
      },
    });
  state.behind = undefined;
  await expect.poll(() => get(path)).not.toHaveProperty("documents_behind");
});

test("a wrong declaration is logged and throws nothing, and keys are bounded", () => {
  const faults = [];
  const log = { ...quiet, error: (_, message) => faults.push(message) };
  const outturn = startNode([], "n1", { log, health: { pingWaitSeconds: -1 } });
  const component = outturn.component("c");
  const counter = component.counter("by.*");
  outturn.component("c");
  outturn.component("no spaces");
  for (const name of ["by.total", "by", "two words", "status", undefined]) component.counter(name).add();
  expect(faults).toHaveLength(8);
  for (let key = 0; key < 600; key++) counter.add(1, `k${key}`);
  const { dataPoints } = outturn
    .collect()
    .scopeMetrics[0].metrics.find(({ descriptor }) => descriptor.name === "outturn.component.c.by");
  expect([dataPoints.length, dataPoints.at(-1)]).toMatchObject([501, { value: 100, attributes: { key: "_other" } }]);
});
