// One run: a seed chooses a set-up, faults strike it for a while, and then everything must come out exact.
import { gatewaySettings } from "../../packages/gateway/src/settings/index.ts";
import { chooseFaults, injectFault } from "./faults.js";
import { Machine } from "./machine.js";
import { Observer } from "./observer.js";
import { Sender } from "./sender.js";
import { CheckingSink } from "./sink.js";
import { World } from "./world.js";

const FAULTS_FOR_MS = 120_000;
/** Longer than the longest back-off, which is that of a disk that has failed again and again. */
const RECOVER_WITHIN_MS = 600_000;
const TOPIC = "otlp";

function setUp(world, isFleet) {
  const { random } = world;
  const from = {
    brokers: ["kafka:9092"],
    topic: TOPIC,
    partitions: random.integer(1, 3),
    sessionTimeout: random.pick(["2s", "3s"]),
  };
  const settings = gatewaySettings.parse({
    interval: random.pick(["500ms", "1s", "2s"]),
    outboxLimit: random.pick(["1kb", "256mb"]),
    from: isFleet ? from : undefined,
  });
  const senders = Array.from({ length: 4 }, (_, i) => {
    const topic = isFleet && random.chance(0.3) ? TOPIC : undefined;
    return new Sender(world, `node-${i}`, { isDelta: random.chance(0.5), topic });
  });
  const sentBy = (node) => senders.find((sender) => sender.node === node).sent;
  const sink = new CheckingSink(world, { sentBy, everySeries: random.chance(0.3) });
  // With small batches, a checkpoint of a few series takes several, as one of over 800 kB does in production.
  const options = {
    settings,
    sinksFor: (process) => [sink.openIn(process)],
    changelogBatchBytes: random.pick([300, 600, 800_000]),
  };
  world.record(
    `set-up: ${JSON.stringify({ from: settings.from, interval: settings.interval, batchBytes: options.changelogBatchBytes })}`,
  );
  for (let left = isFleet ? random.integer(2, 3) : 1; left > 0; left--) new Machine(world, options);
  return { world, isFleet, senders, sink, observer: new Observer(world, senders) };
}

/** Says who does not have the senders' totals yet, if anyone. */
function shortfall({ world, senders, sink, observer }) {
  const readers = [["the sink", sink.totals], ...world.machines.map((one) => [one.name, observer.latest.get(one)])];
  for (const [reader, totals] of readers) {
    const behind = senders.find(({ node, sent }) => (totals?.[node] ?? 0) !== sent);
    if (behind)
      return `${reader} has ${totals?.[behind.node] ?? "no answer"} for ${behind.node}, which sent ${behind.sent}`;
  }
}

async function recover(run) {
  const { world, observer } = run;
  observer.latest.clear();
  for (let waited = 0; shortfall(run) && !world.failure; waited += 1000) {
    if (waited > RECOVER_WITHIN_MS) world.fail(`long after the last fault, ${shortfall(run)}`);
    await world.scheduler.run(1000);
  }
}

async function play(run) {
  const { world, isFleet, senders } = run;
  const { scheduler, random, network, machines } = world;
  const faults = chooseFaults(random);
  network.startFaults(isFleet);
  const longestGapMs = random.pick(isFleet ? [1500, 3000, 6000] : [700, 1500, 3000]);
  while (scheduler.now < FAULTS_FOR_MS && !world.failure) {
    await scheduler.run(random.between(0, longestGapMs));
    await injectFault(run, faults);
  }
  world.record("the faults end");
  network.stopFaults();
  for (const sender of senders) sender.counting = false;
  await recover(run);

  // Caches and memory can hide a ruined store, so everything is read once more from what is durable.
  world.record("all gateways lose power");
  for (const machine of machines) {
    if (machine.process.alive) machine.losePower(0);
    if (isFleet) machine.disk.wipe();
  }
  await recover(run);
  const logged = machines.flatMap((machine) => machine.logged);
  world.tally("takeovers", logged.filter(([message]) => message === "serving a partition").length);
  if (logged.some(([message]) => message.includes("torn")))
    world.fail("a commit was torn, although the totals stayed exact");
}

/** Every third seed runs a single gateway, and the others a fleet. `onLine` gets each line of the history. */
export async function simulate(seed, onLine = undefined) {
  const world = new World(seed, onLine);
  const isFleet = seed % 3 !== 0;
  const crash = (error) => world.fail(`a gateway would have crashed: ${error?.stack ?? error}`);
  process.on("uncaughtException", crash).on("unhandledRejection", crash);
  try {
    await play(setUp(world, isFleet));
  } catch (error) {
    crash(error);
  } finally {
    process.off("uncaughtException", crash).off("unhandledRejection", crash);
  }
  world.tally("simulated seconds", Math.round(world.scheduler.now / 1000));
  return { isFleet, failure: world.failure, counts: world.counts, digest: world.digest() };
}
