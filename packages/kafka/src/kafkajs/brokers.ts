import type { Log } from "@outturn/model";
import { KafkaLogin } from "../login.ts";
import type { Brokers } from "../protocol.ts";
import type { ConnectionSettings } from "../settings.ts";
import { KafkajsAdmin } from "./admin.ts";
import { KafkaClient } from "./client.ts";
import { KafkajsConnection } from "./connection.ts";

/** The real cluster that these settings lead to. */
export function kafkajsBrokers(settings: ConnectionSettings, log: Log): Brokers {
  const login = new KafkaLogin(settings, log);
  const client = (): KafkaClient => new KafkaClient(login, log, { callerTimesOut: true });
  return {
    connect: (topics) => new KafkajsConnection(client(), topics),
    connectAdmin: () => new KafkajsAdmin(client()),
  };
}
