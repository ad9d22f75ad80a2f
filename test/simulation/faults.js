// What is done to the gateways and their surroundings. network.js has the faults of single requests.

const HOUR = 3_600_000;
const CLOCK_STEPS_MS = [2000, 90_000, 2 * HOUR, 9 * 24 * HOUR];

const downMs = (random) => random.between(0, random.chance(0.8) ? 500 : 6000);

/** Sets a property for a while. */
function during({ scheduler }, ms, target, key, value) {
  target[key] = value;
  scheduler.after(ms, () => {
    target[key] = undefined;
  });
}

/** Each has a weight, may have a condition, and is given the run and the machine that was drawn. */
const FAULTS = {
  kills: {
    weight: 10,
    when: (_, { process }) => process.alive,
    inject: ({ world }, machine) => machine.kill(downMs(world.random)),
  },
  "losses of power": {
    weight: 3,
    when: (_, { process }) => process.alive,
    inject: ({ world }, machine) => machine.losePower(downMs(world.random)),
  },
  "lost disks": {
    weight: 1,
    when: ({ isFleet }, { process }) => isFleet && process.alive,
    inject({ world }, machine) {
      machine.losePower(downMs(world.random));
      machine.disk.wipe();
    },
  },
  stops: {
    weight: 1,
    when: (_, { gateway }) => gateway,
    inject: ({ world }, machine) => machine.stop(downMs(world.random)),
  },
  pauses: { weight: 2, inject: ({ world }, { process }) => process.pause(world.random.between(0, 8000)) },
  "full disks": {
    weight: 1,
    inject: ({ world }, { disk }) => during(world, world.random.between(0, 10_000), disk, "full", true),
  },
  "sink outages": {
    weight: 1,
    inject: ({ world, sink }) => during(world, world.random.between(0, 15_000), sink, "down", true),
  },
  "clock steps": {
    weight: 1,
    // A first report is judged by the age of the store, so a wrong clock may rightly make it a baseline.
    when: ({ observer, senders }) => senders.every(({ node }) => observer.highest[node] > 0),
    inject({ world: { random, scheduler } }, machine) {
      const stepMs = random.pick(CLOCK_STEPS_MS) * random.pick([1, -1]);
      machine.clockErrorMs += stepMs;
      if (random.chance(0.3)) return;
      scheduler.after(random.between(0, 10_000), () => {
        machine.clockErrorMs -= stepMs;
      });
    },
  },
  rebalances: {
    weight: 1,
    when: ({ isFleet }) => isFleet,
    inject({ world }) {
      for (const group of world.broker.groups.values()) group.rebalance();
    },
  },
  "broker outages": {
    weight: 1,
    when: ({ isFleet }) => isFleet,
    inject: ({ world }) =>
      during(world, world.random.between(0, 6000), world.network, "outage", world.random.pick(["refusing", "hung"])),
  },
  "gateways cut off from the broker": {
    weight: 1,
    when: ({ isFleet }) => isFleet,
    inject: ({ world }, machine) => during(world, world.random.between(0, 10_000), machine, "outage", "hung"),
  },
  compactions: { weight: 2, when: ({ isFleet }) => isFleet, inject: ({ world }) => world.broker.compact() },
};

/** Each run leaves some kinds of fault out, since one kind can hide what another would show. */
export function chooseFaults(random) {
  const chosen = Object.entries(FAULTS).filter(([name]) => name === "kills" || random.chance(0.75));
  return chosen.flatMap(([name, fault]) => Array(fault.weight).fill({ name, ...fault }));
}

/** Draws one fault and injects it, if its condition holds. */
export async function injectFault(run, faults) {
  const { world } = run;
  const machine = world.random.pick(world.machines);
  const { name, when = () => true, inject } = world.random.pick(faults);
  // A gateway is idle most of the time, so most faults wait for it to be in the middle of a write.
  const moments = [() => true, () => machine.disk.hasUnsynced];
  if (run.isFleet) moments.push(() => machine.process.isInTransaction);
  await world.scheduler.run(1000, world.random.pick(moments));
  if (!when(run, machine)) return;
  world.record(`fault: ${name} (${machine.name})`);
  world.tally(name);
  inject(run, machine);
}
