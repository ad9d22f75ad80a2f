import { Process } from "../scheduler.js";
import { World } from "../world.js";
import { testBrokerContract } from "./contract.ts";

testBrokerContract(() => {
  const { scheduler, network, broker } = new World(1);
  const client = new Process(scheduler);
  return {
    brokers: network.brokersFor(client),
    clock: client.clock,
    compact: () => broker.compact(),
    finish: (promise) => scheduler.finish(promise, 600_000),
  };
});
