// A fleet's gateway in the real world: kafkajs, the system's clock, the disk and HTTP.
import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { hostname } from "node:os";
import { join } from "node:path";
import { kafkajsBrokers } from "@outturn/kafka/driver";
import type { Log } from "@outturn/model";
import { systemClock } from "@outturn/runtime";
import { type Backend, type Gateway, type GatewayOptions, serve } from "../api/serve.ts";
import type { FleetSettings } from "../settings/fleet.ts";
import { CHANGELOG_BATCH_BYTES } from "../store/changelog-store.ts";
import { systemUptime } from "../time/uptime.ts";
import type { FleetEnvironment } from "./context.ts";
import { openFleetGateway } from "./fleet-gateway.ts";
import { addPeerRoute, fingerprintOf, HttpPeerTransport, reachableAt } from "./query/peer-http.ts";
import { systemDisk } from "./system-disk.ts";
import { describeTopics } from "./topics.ts";

function systemEnvironment(from: FleetSettings, log: Log): FleetEnvironment {
  return {
    brokers: kafkajsBrokers(from, log),
    clock: systemClock,
    disk: systemDisk,
    changelogBatchBytes: CHANGELOG_BATCH_BYTES,
    random: Math.random,
    randomBytes,
    uptime: systemUptime,
  };
}

/** Several gateways may share a machine, and each must have series of its own. */
function gatewayNameOf({ settings }: GatewayOptions, { advertise }: FleetSettings): string {
  return advertise ? new URL(advertise).host : `${hostname()}:${settings.http?.port || `pid${process.pid}`}`;
}

export async function startFleetGateway(options: GatewayOptions, from: FleetSettings): Promise<Gateway> {
  const { log } = options;
  const { data, tls } = options.settings;
  if (existsSync(join(data, "FORMAT"))) {
    log.warn({ data }, "the folder holds a single gateway's store, which is left as it is and is no part of the fleet");
  }
  const name = gatewayNameOf(options, from);
  const environment = systemEnvironment(from, log);
  const transport = new HttpPeerTransport(tls);
  const gateway = await openFleetGateway({ ...options, from, name }, environment, transport);
  const backend: Backend = {
    ...gateway.backend,
    extend: (app) => addPeerRoute(app.decorate("gaps", gateway.gaps), gateway.secret, gateway.respond),
    async announce(next) {
      const [previousFingerprint, fingerprint] = [transport.tls, next].map(fingerprintOf);
      transport.tls = next;
      if (fingerprint !== previousFingerprint) await gateway.announce({ fingerprint, previousFingerprint });
    },
  };
  let listeners: Gateway | undefined;
  let closed: Promise<void> | undefined;
  const closeAll = async (): Promise<void> => {
    if (listeners) await listeners.close();
    await gateway.close();
  };
  try {
    listeners = await serve(backend, gateway.ownMetrics, options, gateway.health, gateway.incidents);
    const listener = listeners.urls.http ?? "";
    await gateway.start((localAddress) => ({
      url: from.advertise ?? reachableAt(listener, localAddress),
      fingerprint: fingerprintOf(tls),
    }));
    return { ...listeners, close: () => (closed ??= closeAll()) };
  } catch (error) {
    await closeAll();
    throw error;
  }
}

/** Says how the fleet's topics stand, and rejects if a gateway would refuse them. It creates and writes nothing. */
export function checkFleet(from: FleetSettings, log: Log): Promise<string> {
  return describeTopics(systemEnvironment(from, log), from);
}
