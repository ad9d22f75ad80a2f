// How long each fault of the incident test takes to become the first incident, with every setting at its default.
import { randomInt } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { FAULTS } from "../../test/services/incidents/faults.js";
import { eventually, startShop, startSmallShop, watchShop } from "../../test/services/incidents/stage.js";
import { report, SMOKE, sized } from "../measure.js";

/** For how many seconds the background runs first, so that the rules have a past to go by. */
const PAST = { failing: 5, frozen: 5, slow: 70, stopped: 135 };
const INTERVAL_MS = 5000;
// The default of two hours is how long a writer must have been steady. The wait after it stops is the same with this.
const SETTINGS = { interval: sized(undefined, "500ms"), incidents: { steadyFor: "2m" } };

async function secondsToFind(fault, shop, past) {
  // A new gateway for each fault saves waiting for the last incident to close.
  const outturn = await watchShop(shop, SETTINGS);
  const context = { ...shop, traffic: outturn.traffic };
  const prepared = await fault.prepare?.(context);
  // A fault may come at any point of an interval.
  await sleep(sized(past * 1000 + randomInt(INTERVAL_MS), 0));
  const began = performance.now();
  const repair = await fault.stage(context, prepared);
  await eventually(`the incident of "${fault.name}"`, async () => {
    const [first] = (await outturn.read()).incidents;
    return first?.cause === fault.is.cause && first.at_node === fault.is.at_node;
  });
  const seconds = (performance.now() - began) / 1000;
  await outturn.close();
  await repair();
  return seconds;
}

const shop = await (SMOKE ? startSmallShop() : startShop());
try {
  for (const fault of sized(FAULTS, FAULTS.slice(0, 1))) {
    const seconds = await secondsToFind(fault, shop, PAST[fault.kind ?? "failing"]);
    report(fault.name, "s", { "to the first incident": seconds });
  }
} finally {
  await shop.close();
}
