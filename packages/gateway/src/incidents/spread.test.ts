import { expect, test } from "vitest";
import { Scene } from "../../../../test/support/scene.ts";

const writing =
  (...indices) =>
  (scene) => {
    for (const index of indices) scene.write("n1", index, 1);
  };
const spreads = (scene) => scene.notices.map(({ notice, incident }) => [notice, ...(incident.spread ?? [])].join(" "));

async function steady(...indices) {
  const scene = new Scene({ steadyFor: "5m" });
  await scene.run(400, writing(...indices));
  return scene;
}

test("a second writer that stops is told once, under the same id, and the first is not named once it is back", async () => {
  const scene = await steady("audit", "billing");
  await scene.run(200, writing("billing"));
  scene.restart(10);
  await scene.run(120);
  const { id } = scene.notices[0].incident;
  expect(scene.notices[1]).toMatchObject({
    notice: "graver",
    incident: { id, summary: "audit has had no writes (and billing)" },
  });
  expect(scene.notices[1].previous).toBeUndefined();
  scene.restart(10);
  await scene.run(600, writing("audit"));
  expect(await scene.open()).toMatchObject([{ id, summary: "billing has had no writes" }]);
  await scene.run(100, writing("audit", "billing"));
  expect(spreads(scene)).toEqual(["opened", "graver billing", "closed billing"]);
});

test("one shipper whose indices fall quiet a minute apart is one notice", async () => {
  const scene = await steady("audit", "billing");
  await scene.run(60, writing("billing"));
  await scene.run(600);
  expect(spreads(scene)).toEqual(["opened"]);
});

test("a writer that stops long after a dead node stopped another is told", async () => {
  const scene = await steady("audit", "billing", "orders");
  scene.says("n3", { "engine.down": 1 });
  await scene.run(120, writing("billing", "orders"));
  await scene.run(600, writing("orders"));
  expect(scene.told()).toEqual(["opened engine_unreachable n3"]);
  await scene.run(100);
  expect(spreads(scene)).toEqual(["opened", "graver orders"]);
});

test.each([
  ["write", { cause: "index_blocked", subject: "write" }, 1, true],
  ["write", { cause: "mapping_conflict", subject: "price" }, 1, true],
  ["write", { cause: "index_closed" }, 3, true],
  ["search", { cause: "index_missing" }, 3, false],
  ["search", { cause: "index_missing" }, 10, true],
  ["search", { cause: "unauthenticated" }, 10, true],
  ["search", { cause: "bad_query" }, 99, false],
  ["write", { cause: "disk_full" }, 99, false],
  ["write", { cause: "queue_full", subject: "write", at_node: "n3", outcome: "rejected" }, 99, false],
])("a %s that fails with %j elsewhere too, %d times, is news: %s", async (kind, failure, count, isNews) => {
  const scene = new Scene();
  const fail = (name, times) => scene[kind]("n1", name, times, { ...failure, client: name });
  await scene.run(200, () => fail("a", 9));
  await scene.run(1500, () => [fail("a", 9), scene.seconds % 300 === 0 && fail("b", count)]);
  expect(spreads(scene)).toEqual(isNews ? ["opened", "graver b"] : ["opened"]);
});

test("another red index is news", async () => {
  const scene = new Scene();
  for (const index of ["a", "b"]) {
    scene.red("n1", index);
    await scene.run(200);
  }
  expect(spreads(scene)).toEqual(["opened", "graver b"]);
});

test("a fault that strikes a new index each minute is told ever more rarely", async () => {
  const scene = new Scene();
  await scene.run(3600, () => scene.write("n1", `t${Math.floor(scene.seconds / 60)}`, 1, { cause: "field_limit" }));
  const minutes = scene.notices
    .filter(({ incident }) => incident.spread)
    .map(({ time }) => new Date(time).getUTCMinutes());
  expect(minutes).toEqual([2, 7, 17, 37]);
  expect(scene.notices.at(-1).incident.spread).toHaveLength(20);
});
