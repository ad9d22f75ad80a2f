import { join } from "node:path";
import type { SinkStatus } from "@outturn/model";
import type { Backend, GatewayOptions } from "../api/serve.ts";
import type { ExposedLedger } from "../deliver/snapshot-lists.ts";
import { type Health, type LocalHealth, startHealth } from "../health/health.ts";
import type { IncidentsReader } from "../incidents/reader.ts";
import { resumeClock } from "../partition/clock-mark.ts";
import { JournalPartition } from "../partition/journal-partition.ts";
import type { Partition } from "../partition/partition.ts";
import type { FleetSettings } from "../settings/fleet.ts";
import { healthSettings } from "../settings/health.ts";
import { incidentsSettings } from "../settings/incidents.ts";
import { OwnMetrics } from "../telemetry/own-metrics.ts";
import type { FleetContext, FleetEnvironment } from "./context.ts";
import { DiskWatcher } from "./disk-watcher.ts";
import { FleetMetrics, type FleetStatus } from "./fleet-metrics.ts";
import type { HostInfo } from "./group/member-data.ts";
import { Membership } from "./group/membership.ts";
import { OwnContact } from "./group/own-contact.ts";
import { Repartitioner } from "./ingest/repartitioner.ts";
import { OutageWatcher } from "./outage-watcher.ts";
import { QueryFanOut } from "./query/fan-out.ts";
import { mergedHealthReader, mergedIncidentsReader, mergedManualCheck, mergedReader } from "./query/merge.ts";
import { type PeerRequest, type PeerResponse, type PeerTransport, respond } from "./query/peer-rpc.ts";
import { TaskManager } from "./task/task-manager.ts";
import { TopicWatcher } from "./topic-watcher.ts";
import { topicNamesOf } from "./topics.ts";

const DISK_FAILED = "The gateway's disk is full or cannot be written, so it leaves its partitions to the others.";

export interface FleetGatewayOptions extends GatewayOptions {
  readonly from: FleetSettings;
  /** The node under which this gateway reports its own metrics and checks. */
  readonly name: string;
}

/** One gateway of a fleet, without its listeners. */
export interface FleetGateway {
  /** What its peers must show. */
  readonly secret: string;
  readonly ownMetrics: OwnMetrics;
  readonly backend: Backend;
  readonly health: Health;
  readonly incidents: IncidentsReader;
  readonly gaps: QueryFanOut["gaps"];
  /** Answers a peer. */
  respond(request: PeerRequest): Promise<PeerResponse>;
  /**
   * Joins the group as soon as the topics are found in order. It rejects if they are wrong, but not if Kafka is away.
   * `addressFor` is given the address from which this machine reaches Kafka.
   */
  start(addressFor: (localAddress: string | undefined) => Pick<HostInfo, "url" | "fingerprint">): Promise<void>;
  /** Tells the peers of a new certificate. */
  announce(fingerprints: Pick<HostInfo, "fingerprint" | "previousFingerprint">): Promise<void>;
  close(): Promise<void>;
}

/**
 * Puts the parts of a gateway together, and is the one owner of them all. Beside the partitions that the group assigns,
 * a gateway has a local one on its own disk, which takes no exports. It delivers the gateway's own metrics and checks,
 * so that these have one writer and go on while Kafka is away.
 */
export async function openFleetGateway(
  options: FleetGatewayOptions,
  environment: FleetEnvironment,
  transport: PeerTransport,
): Promise<FleetGateway> {
  const { settings, from, name, processors, sinks, log } = options;
  const { interval, limits } = settings;
  const { random, disk } = environment;
  const checks = options.health ?? healthSettings.parse({});
  const stateFolder = join(settings.data, "fleet");
  const localStore = await disk.openStore(join(stateFolder, "own"));
  const { clock, keepMark } = resumeClock(localStore, environment.clock, log, environment.uptime);
  const secret = environment.randomBytes(24).toString("base64url");
  const contact = new OwnContact(secret);
  const ownMetrics = new OwnMetrics(name);
  const partitionOptions = { ...settings, processors, sinks, ownMetrics, clock, random, log };
  const metrics = new FleetMetrics(ownMetrics, topicNamesOf(from).group, status);
  const context: FleetContext = { ...environment, clock, settings: from, metrics, log };

  const topics = new TopicWatcher(context);
  const diskWatcher = new DiskWatcher(context, stateFolder);
  const membership = new Membership(context, topics, diskWatcher);
  const trouble = (): string | undefined => topics.trouble ?? membership.trouble;
  const repartitioner = new Repartitioner(context, { topics, trouble, maxPendingBytes: limits.pending });
  const tasks = new TaskManager(context, {
    topics,
    repartitioner,
    partitionOptions,
    stateFolder,
    healthRetentionMs: checks.retention,
    incidents: {
      settings: options.incidents ?? incidentsSettings.parse({}),
      health: checks,
      interval,
      ownMetrics,
      askFleet: (question) => fanOut.tryCall("feeds", question),
      partitions: () => topics.partitions ?? 0,
    },
    maxExportBytes: settings.receive.maxSize,
    onDiskFailed: (error) => diskWatcher.failed(error),
    holdsLease: () => membership.member.holdsLease,
    confirmAssignment: () => membership.member.confirmAssignment(),
    committedOffset: (partition) => membership.member.committedOffset(partition),
  });
  const fanOut: QueryFanOut = new QueryFanOut(context, {
    transport,
    membership,
    topics,
    ownSecret: secret,
    respondLocally,
  });
  const outages = new OutageWatcher({ tasks, membership, fanOut });

  const local = await JournalPartition.open(localStore, partitionOptions);
  local.contribute(keepMark);
  local.contribute(() => ({ ended: ownMetrics.ended() }));
  const localHealth = await startLocalHealth().catch(async (error: unknown) => {
    await local.close();
    throw error;
  });
  diskWatcher.start(
    () => local.trouble(),
    () => membership.reviewAssignment(),
  );
  outages.start(clock);

  function status(): FleetStatus {
    const serving = tasks.servedStates().length;
    return {
      gateways: membership.peers.length,
      partitions: topics.partitions,
      serving,
      restoring: tasks.ownedPartitions().length - serving,
      lags: tasks.positions(),
    };
  }

  function partitionsHere(): Partition[] {
    return [local, ...tasks.servedStates().map(({ partition }) => partition)];
  }

  function startLocalHealth(): Promise<LocalHealth> {
    const target = {
      store: local.store,
      trouble: (): string | undefined => local.trouble() ?? membership.trouble ?? outages.trouble,
      sinks: (): SinkStatus[] => partitionsHere().flatMap((partition) => partition.sinks()),
    };
    return startHealth(local, { node: name, settings: checks, ownMetrics, clock, random, log, target });
  }

  async function respondLocally(request: PeerRequest): Promise<PeerResponse> {
    await membership.awaitRebalance();
    const target = { partition: local, health: localHealth.reader, gateway: { ...localHealth, name } };
    // Measured first, because a checkpoint during the call would shorten the lag of an answer that lacks it.
    const lagMs = tasks.lagMs();
    return { ...(await respond(request, target, (partition) => tasks.servedState(partition))), lagMs };
  }

  return {
    secret,
    ownMetrics,
    gaps: fanOut.gaps,
    backend: {
      ...mergedReader(fanOut, clock),
      ingest: (request) => repartitioner.ingest(request, "metrics"),
      trouble,
      unready: () => (diskWatcher.works ? outages.unready : DISK_FAILED),
      caveat: () => outages.notice,
      sinks: () => fanOut.call("sinks", null),
      snapshots: (): ExposedLedger[] => partitionsHere().flatMap((partition) => partition.snapshots()),
    },
    health: {
      intake: { ingest: (request) => repartitioner.ingest(request, "health") },
      reader: mergedHealthReader(fanOut),
      lines: localHealth.lines,
      checkNow: mergedManualCheck(fanOut, context, checks.requestTimeOutSeconds * 1000),
    },
    incidents: mergedIncidentsReader(fanOut),
    respond: respondLocally,
    start: (addressFor) =>
      topics.start(() => membership.join(() => contact.of({ name, ...addressFor(topics.layout.localAddress) }), tasks)),
    announce: (fingerprints) => contact.announce(fingerprints, membership, clock),
    async close() {
      outages.stop();
      await Promise.all([topics.stop(), diskWatcher.stop()]);
      // Heartbeats go on during the hand-over, so that the group does not give the partitions away too early.
      await tasks.handOver();
      await membership.leave(tasks);
      await tasks.abandonAll();
      repartitioner.close();
      await localHealth.close();
      await local.close();
      transport.retain([]);
    },
  };
}
