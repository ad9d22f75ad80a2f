import { duration, listener, serverTls, size } from "@outturn/model/settings";
import { z } from "zod";
import { limitsSettings } from "./settings/ledger.ts";
import { receiveSettings } from "./settings/receive.ts";

export { type AccessSettings, accessSettings, unguardedListeners } from "./settings/access.ts";
export { healthSettings } from "./settings/health.ts";
export { processorsSettings } from "./settings/processors.ts";

export const gatewaySettings = z
  .strictObject({
    http: listener.prefault(4318).describe("Where to serve OTLP over HTTP, the API and the console."),
    grpc: listener.prefault(4317).describe("Where to serve OTLP over gRPC."),
    tls: serverTls.optional().describe("Turns on TLS for both listeners."),
    data: z.string().min(1).default("outturn-data").describe("The folder that holds the store."),
    interval: duration("10ms", "1m")
      .prefault("5s")
      .describe("How often the ledger is checkpointed and a batch goes to the sinks, and the slot of the windows."),
    limits: limitsSettings,
    outboxLimit: size("1kb")
      .prefault("256mb")
      .describe("How far a sink may fall behind before its oldest batches are merged."),
    receive: receiveSettings.describe("Limits on the exports in flight."),
  })
  .prefault({});
export type GatewaySettings = z.output<typeof gatewaySettings>;
