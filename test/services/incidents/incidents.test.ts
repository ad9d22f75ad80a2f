// Each fault is staged in turn on a real cluster of three nodes, over a background of version conflicts.
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { textOf, useBrowser } from "../../console/browser.ts";
import { spawnOutturn } from "../../support/command.ts";
import { FAULTS } from "./faults.js";
import { startShop, watchShop } from "./stage.js";

const PATIENT = { timeout: 120_000, interval: 250 };
const SHORT = { interval: "1s", incidents: { closeAfter: "6s", steadyFor: "10s" } };
/** A frozen node is dropped after 15 s, in place of 32 s. */
const FAILOVER = { "cluster.fault_detection.follower_check.timeout": "4s" };
/** A busy machine really is slow at times, and holds writers up. Such incidents may come and go, but blame no node. */
const DELAYS = ["slow", "traffic_stopped"];
/**
 * What really fails for a moment after a node returns. The requests that waited overrun the tight pool of n3, and a node
 * that has yet to learn the cluster's state knows of no shard.
 */
const RECOVERY = ["engine_unreachable", "node_unreachable", "cluster_red", "shard_unavailable", "queue_full", "other"];
/** The types of that node's errors. They have a cause, and so are never the subject of `other`. */
const OF_A_STARTING_NODE = ["invalid_index_name_exception", "cluster_block_exception"];

const openPage = useBrowser();
let shop: Awaited<ReturnType<typeof startShop>>;
let outturn: Awaited<ReturnType<typeof watchShop>>;
beforeAll(async () => {
  shop = await startShop(FAILOVER);
  outturn = await watchShop(shop, SHORT);
});
afterAll(() => Promise.all([outturn?.close(), shop?.close()]));

const listed = async (state) => (await outturn.read(state)).incidents;
const blamedIn = (incidents) => incidents.flatMap((one) => [one, ...one.folded]).flatMap((one) => one.at_node ?? []);

/** The first incident in the console, as its cause, its node and its sentence. */
function firstInConsole(page) {
  const items = page.getByRole("list", { name: "Open incidents" }).locator("> li");
  return items.evaluateAll(([first]) => ({
    cause: first?.dataset.cause,
    at_node: first?.dataset.atNode || null,
    summary: first?.querySelector(".lead").textContent,
  }));
}

/** The lines of the first incident in `top` as one, or all that it printed if there is none. */
async function firstInTop() {
  const top = spawnOutturn(["top", "--gateway", outturn.url]);
  expect(await top.exited, top.stderr).toBe(0);
  const [first] = /^(CRITICAL|WARNING) .*(\n {10}.*)*/m.exec(top.stdout) ?? [top.stdout];
  return first.replace(/\s+/g, " ");
}

test("the background's version conflicts are usual, and no incident", async () => {
  await expect.poll(listed, PATIENT).toEqual([]);
  expect((await outturn.read()).usual).toMatchObject([{ cause: "version_conflict", indices: ["orders"] }]);
  await expect.poll(firstInTop, PATIENT).toContain("Nothing is failing.");
});

test.each(FAULTS)("$name", async (fault) => {
  await expect.poll(listed, PATIENT).toEqual([]);
  const earlier = new Set((await listed("all")).map(({ id }) => id));
  const page = await openPage(outturn.url);
  const context = { ...shop, traffic: outturn.traffic };
  const repair = await fault.stage(context, await fault.prepare?.(context));
  let repaired: Promise<void> | undefined;
  onTestFinished(() => repaired ?? repair());

  const expected = {
    ...fault.is,
    cluster: "shop",
    summary: expect.stringMatching(fault.says),
    folded: expect.arrayContaining((fault.folds ?? []).map((cause) => expect.objectContaining({ cause }))),
    ...(fault.viaAll && { via: expect.arrayContaining(["n1", "n2", "n3"]) }),
  };
  // One fault is one incident.
  let id = "";
  const open = async () => {
    const incidents = await listed();
    id = incidents[0]?.id;
    return incidents;
  };
  await expect.poll(open, PATIENT).toMatchObject([expected, ...(fault.beside ?? [])]);
  const { cause, at_node } = fault.is;
  await expect.poll(() => firstInConsole(page), PATIENT).toEqual({ cause, at_node, summary: expected.summary });
  await expect.poll(firstInTop, PATIENT).toMatch(fault.says);

  repaired = repair();
  await repaired;
  await expect.poll(listed, PATIENT).toEqual([]);
  await textOf(page.locator(".finding .lead")).toContain("Nothing is failing");
  const since = (await listed("all")).filter((one) => !earlier.has(one.id));
  expect(since.find((one) => one.id === id)).toMatchObject({ state: "closed", until: expect.any(String) });
  const culprits = fault.culprits ?? [fault.is.at_node];
  expect(blamedIn(since).filter((node) => !culprits.includes(node))).toEqual([]);
  const subjects = since.flatMap((one) => [one, ...one.folded]).map(({ subject }) => subject);
  expect(subjects.filter((subject) => OF_A_STARTING_NODE.includes(subject))).toEqual([]);
  const explained = [fault.is.cause, ...DELAYS, ...(fault.culprits ? RECOVERY : [])];
  expect(since.filter(({ cause }) => !explained.includes(cause))).toEqual([]);
});
