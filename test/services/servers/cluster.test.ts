import { expect, onTestFinished, test } from "vitest";
import { startOpenSearchCluster } from "../../servers/index.js";
import { send } from "../engine/watch.ts";

test("a node of the cluster can be frozen, thawed, killed and started again", async () => {
  const cluster = await startOpenSearchCluster({
    quickFailover: true,
    settings: { "node.attr.zone": "a" },
    nodeSettings: { n3: { "node.attr.zone": "b" } },
  });
  onTestFinished(() => cluster.close());
  const manager = await cluster.manager();
  const [victim, bystander] = cluster.nodes.filter((node) => node !== manager);
  const zones = async () => {
    const { nodes } = (await send(manager.url, "GET /_cluster/state/nodes")).json();
    return Object.fromEntries(Object.values(nodes).map(({ name, attributes }) => [name, attributes.zone]));
  };
  expect(await zones()).toEqual({ n1: "a", n2: "a", n3: "b" });
  // Its only copy is on the victim.
  const settings = { number_of_replicas: 0, "routing.allocation.require._name": victim.name };
  await send(manager.url, "PUT /kept", { settings });
  await send(manager.url, "PUT /kept/_doc/1", { n: 1 });

  await victim.freeze();
  let answered = false;
  const waiting = send(victim.url, "GET /").finally(() => {
    answered = true;
  });
  await cluster.formed([manager, bystander]);
  expect([victim.name in (await zones()), answered]).toEqual([false, false]);
  victim.thaw();
  expect((await waiting).json().name).toBe(victim.name);
  await cluster.formed();

  await victim.stop("SIGKILL");
  await cluster.formed([manager, bystander]);
  expect((await send(manager.url, "GET /kept/_doc/1")).status).toBe(503);
  await victim.start();
  await cluster.formed();
  await expect.poll(async () => (await send(victim.url, "GET /kept/_doc/1")).json()._source).toEqual({ n: 1 });
});
