import { duration, listener, serverTls, size } from "@outturn/runtime/settings";
import { z } from "zod";
import { fleetSettings } from "./fleet.ts";
import { limitsSettings } from "./ledger.ts";
import { receiveSettings } from "./receive.ts";

export { type AccessSettings, accessSettings, checkTokenChange, hasToken, unguardedListeners } from "./access.ts";
export { fleetOfSpec } from "./fleet.ts";
export { healthSettings } from "./health.ts";
export { incidentsSettings } from "./incidents.ts";
export { processorsSettings } from "./processors.ts";

export const gatewaySettings = z
  .strictObject({
    http: listener.prefault(4318).describe("Where to serve OTLP over HTTP, the API and the console."),
    grpc: listener.prefault(4317).describe("Where to serve OTLP over gRPC."),
    tls: serverTls.optional().describe("Turns on TLS for both listeners."),
    data: z
      .string()
      .min(1, "It is empty. Name a folder.")
      .default("outturn-data")
      .describe("The folder that holds the store."),
    interval: duration("10ms", "1m")
      .prefault("5s")
      .describe("How often the ledger is checkpointed and a batch goes to the sinks, and the slot of the windows."),
    from: fleetSettings.optional().describe("Makes this gateway one of a fleet on Kafka."),
    namespaceInCluster: z
      .boolean()
      .default(false)
      .describe("Names a cluster `namespace/name`, from `service.namespace` or else `k8s.namespace.name`."),
    limits: limitsSettings,
    outboxLimit: size("1kb")
      .prefault("256mb")
      .describe("How far a sink may fall behind before its oldest batches are merged."),
    receive: receiveSettings.describe("Limits on the exports in flight."),
  })
  .refine(({ from, http }) => !from || http, {
    path: ["http"],
    message: "It cannot be off in a fleet, whose gateways ask each other through it.",
  })
  .prefault({});
export type GatewaySettings = z.output<typeof gatewaySettings>;
