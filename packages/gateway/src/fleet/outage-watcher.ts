import type { Clock } from "@outturn/runtime";
import { repeat } from "../time/repeat.ts";
import { MINUTE, SECOND } from "../time/units.ts";
import type { Membership } from "./group/membership.ts";
import type { QueryFanOut } from "./query/fan-out.ts";
import type { Outage } from "./task/partition-task.ts";
import type { TaskManager } from "./task/task-manager.ts";

/** Longer than a hand-over, or a change of Kafka's leaders. */
const LASTING_MS = MINUTE;
const ASK_EVERY_MS = 5 * SECOND;

interface OutageWatcherOptions {
  readonly tasks: TaskManager;
  readonly membership: Membership;
  readonly fanOut: QueryFanOut;
}

/**
 * Tells of the partitions that this gateway owns and has long failed to serve. It still takes exports for them, so it
 * goes out of service only while another gateway serves all of its own, and so stays in.
 */
export class OutageWatcher {
  readonly #options: OutageWatcherOptions;
  #hasSoundPeer = false;
  #cancel = (): void => {};

  constructor(options: OutageWatcherOptions) {
    this.#options = options;
  }

  /** Names the partitions and not the cause, so anyone may read it. */
  get notice(): string | undefined {
    const names = this.#lasting().map(({ partition }) => `partition ${partition}`);
    return names.length > 0 ? `The gateway has not served ${names.join(", ")} for over a minute.` : undefined;
  }

  get trouble(): string | undefined {
    const [first] = this.#lasting();
    return first && `${this.notice} ${first.cause ?? "It is still restoring."}`;
  }

  get unready(): string | undefined {
    return this.#hasSoundPeer ? this.notice : undefined;
  }

  start(clock: Clock): void {
    this.#cancel = repeat(clock, ASK_EVERY_MS, async () => {
      this.#hasSoundPeer = this.#lasting().length > 0 && (await this.#findsSoundPeer().catch(() => false));
    });
  }

  stop(): void {
    this.#cancel();
  }

  #lasting(): Outage[] {
    return this.#options.tasks.outages().filter(({ ms }) => ms > LASTING_MS);
  }

  async #findsSoundPeer(): Promise<boolean> {
    const { fanOut, membership } = this.#options;
    // Any cheap call would do that every release answers.
    const { missing } = await fanOut.tryCall("metrics", null);
    const isServed = (partition: number): boolean => !missing.includes(`partition ${partition}`);
    return membership.peers.some(({ partitions }) => partitions.length > 0 && partitions.every(isServed));
  }
}
