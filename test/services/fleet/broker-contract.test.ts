import { kafkajsBrokers } from "@outturn/kafka/driver";
import { systemClock } from "@outturn/runtime";
import { beforeAll } from "vitest";
import { quiet } from "../../health/support.ts";
import { startKafka } from "../../servers/index.js";
import { testBrokerContract } from "../../simulation/kafka/contract.ts";

const access = { clock: systemClock, compact() {}, finish: (promise) => promise };

beforeAll(async () => {
  const properties = {
    "log.cleaner.backoff.ms": 200,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 200,
  };
  const kafka = await startKafka({ properties });
  access.brokers = kafkajsBrokers({ brokers: kafka.brokers, clientId: "contract" }, quiet);
  return () => kafka.close();
});

testBrokerContract(() => access);
