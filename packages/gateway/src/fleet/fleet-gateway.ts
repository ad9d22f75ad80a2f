import { existsSync } from "node:fs";
import { hostname } from "node:os";
import { join } from "node:path";
import { systemClock } from "@outturn/runtime";
import { type Backend, type Gateway, type GatewayOptions, serve } from "../api/serve.ts";
import type { SinkStatus } from "../deliver/status.ts";
import { type Health, type LocalHealth, startHealth } from "../health/health.ts";
import { manualCheck } from "../health/manual-check.ts";
import { JournalPartition } from "../partition/journal-partition.ts";
import type { Partition } from "../partition/partition.ts";
import type { FleetSettings } from "../settings/fleet.ts";
import { type HealthSettings, healthSettings } from "../settings/health.ts";
import { openStore } from "../store/lmdb-store.ts";
import { OwnMetrics } from "../telemetry/own-metrics.ts";
import { Census } from "./query/fan-out.ts";
import { type Ask, joinedHealth, joinedReader } from "./query/merge.ts";
import { KafkaSide } from "./topic-watcher.ts";
import { addPeerRoute, fingerprintOf, newSecret, Peers } from "./query/peer-http.ts";
import { type Answer, answer, type Part, type Question } from "./query/peer-rpc.ts";

const LOOK_EVERY_MS = 200;

/** Several gateways may share a machine, and each must have series of its own. */
function nameOf({ settings }: GatewayOptions, { advertise }: FleetSettings): string {
  return advertise ? new URL(advertise).host : `${hostname()}:${settings.http?.port || `pid${process.pid}`}`;
}

function fleetHealth(ask: Ask, kafka: KafkaSide, local: LocalHealth, settings: HealthSettings): Health {
  const reader = joinedHealth(ask);
  return {
    intake: { ingest: (request) => kafka.route(request, "health") },
    reader,
    lines: local.lines,
    checkNow: manualCheck({
      clock: systemClock,
      random: Math.random,
      timeoutMs: settings.requestTimeOutSeconds * 1000,
      // A node's line may end at any gateway, whichever has its partition.
      lines: { ask: (trigger) => void ask("trigger", trigger), withdraw: (run) => void ask("withdraw", run) },
      reader,
      pollIntervalMs: LOOK_EVERY_MS,
      checkSelf: () => ask("checkSelf", null),
    }),
  };
}

/**
 * A gateway of a fleet. Beside the partitions that the group gives it, it has one on its own disk that takes no
 * exports. That one delivers the gateway's own metrics and checks, which so have one writer and outlast Kafka.
 */
export async function startFleetGateway(options: GatewayOptions, from: FleetSettings): Promise<Gateway> {
  const { settings, processors, sinks, log } = options;
  const { data, interval, limits, outboxLimit, tls } = settings;
  if (existsSync(join(data, "FORMAT"))) {
    log.warn({ data }, "the folder holds a single gateway's store, which is left as it is and is no part of the fleet");
  }
  const [name, secret, folder] = [nameOf(options, from), newSecret(), join(data, "fleet")];
  const ownMetrics = new OwnMetrics(name);
  const checks = options.health ?? healthSettings.parse({});
  const partition = {
    interval,
    limits,
    outboxLimit,
    processors,
    sinks,
    ownMetrics,
    log,
    clock: systemClock,
    random: Math.random,
  };
  const { retention } = checks;
  const kafka = new KafkaSide({ settings: from, partition, folder, retention, maxSize: settings.receive.maxSize });
  const peers = new Peers(tls);
  const served = (): ReadonlyMap<number, Part> => kafka.membership?.served() ?? new Map();

  /** In the order of their closing. */
  const parts: { close(): Promise<void> }[] = [];
  let closed: Promise<void> | undefined;
  const closeAll = async (): Promise<void> => {
    for (const part of parts) await part.close();
    peers.keep([]);
  };
  try {
    const home = await JournalPartition.open(await openStore(join(folder, "own")), partition);
    parts.unshift(home);
    home.contribute(() => ({ ended: ownMetrics.ended() }));
    const here = (): Partition[] => [home, ...Array.from(served().values(), (part) => part.partition)];
    const subject = {
      store: home.store,
      trouble: (): string | undefined => home.trouble() ?? kafka.membership?.trouble,
      sinks: (): SinkStatus[] => here().flatMap((one) => one.sinks()),
    };
    const local = await startHealth(home, { ...partition, node: name, settings: checks, target: subject });
    parts.unshift(kafka, local);

    const own: Part = { partition: home, health: local.reader, gateway: { ...local, name } };
    const answerHere = async (question: Question): Promise<Answer> => {
      await kafka.membership?.calm();
      return answer(question, own, served);
    };
    const { ask, gaps } = new Census({
      ...{ peers, secret, log, answerHere },
      async fleet() {
        await kafka.membership?.calm();
        return { members: kafka.membership?.peers ?? [], partitions: kafka.layout?.partitions };
      },
    });
    const backend: Backend = {
      ...joinedReader(ask),
      ingest: (request) => kafka.route(request, "metrics"),
      trouble: () => kafka.trouble(),
      sinks: () => ask("sinks", null),
      snapshots: () => here().flatMap((one) => one.snapshots()),
      extend: (app) => addPeerRoute(app.decorate("gaps", gaps), secret, answerHere),
    };
    const listeners = await serve(backend, ownMetrics, options, fleetHealth(ask, kafka, local, checks));
    parts.unshift(listeners);
    await kafka.start({ name, secret, url: listeners.urls.http ?? "", fingerprint: fingerprintOf(tls) });
    return { ...listeners, close: () => (closed ??= closeAll()) };
  } catch (error) {
    await closeAll();
    throw error;
  }
}
