import type { KafkaAccess } from "@outturn/kafka";
import type { Log } from "@outturn/model";
import type { FleetSettings } from "../settings/fleet.ts";
import type { Store } from "../store/store.ts";
import type { Uptime } from "../time/steady-clock.ts";
import type { FleetMetrics } from "./fleet-metrics.ts";

/** The folders that hold local stores. */
export interface Disk {
  /** Opens the store in a folder, or makes one there. */
  openStore(folder: string): Promise<Store>;
  /** The names in a folder. Empty if it cannot be read. */
  list(folder: string): string[];
  /** Does nothing if the folder is missing. */
  remove(folder: string): Promise<void>;
  /** The bytes of all files below a folder. */
  sizeOf(folder: string): number;
  /** Rejects unless this many more bytes can be written in a folder. It leaves nothing there. */
  checkRoom(folder: string, bytes: number): Promise<void>;
}

/** The fleet's way to Kafka, time, chance and the disk. A simulation passes its own. */
export interface FleetEnvironment extends KafkaAccess {
  readonly disk: Disk;
  readonly uptime?: (() => Uptime | undefined) | undefined;
  /** The most that one batch of the changelog holds. */
  readonly changelogBatchBytes: number;
  /** From 0 up to 1, for jitter and the ids of health results. */
  random(): number;
  /** Secrets are made of these, so outside a simulation they must be cryptographically strong. */
  randomBytes(length: number): Buffer;
}

/** What all parts of one gateway of a fleet share. */
export interface FleetContext extends FleetEnvironment {
  readonly settings: FleetSettings;
  readonly metrics: FleetMetrics;
  readonly log: Log;
}
