import { type BackoffPolicy, backoffMs, messageOf } from "@outturn/model";
import { pause } from "@outturn/runtime";
import { MINUTE, SECOND } from "../time/units.ts";
import type { FleetContext } from "./context.ts";

const CHECK_INTERVAL_MS = 2 * SECOND;
/** Each return costs the fleet a rebalance and restores, so a disk that fails again and again stays out for longer. */
const STAY_OUT: BackoffPolicy = { firstMs: 2 * SECOND, longestMs: 5 * MINUTE };
/** A disk that has worked for this long starts again from the shortest wait. */
const FORGIVEN_AFTER_MS = 10 * MINUTE;
const SPARE_BYTES = 1024 * 1024;

/** Knows whether the disk can hold caches: not from a failed write on, until there is room for more than it held then. */
export class DiskWatcher {
  readonly #context: FleetContext;
  readonly #folder: string;
  readonly #stop = new AbortController();
  #watching: Promise<void> | undefined;
  #onChange = (): void => {};
  #failure: { readonly heldBytes: number; readonly retryAt: number } | undefined;
  #failures = 0;
  #recoveredAt = -Infinity;

  constructor(context: FleetContext, folder: string) {
    this.#context = context;
    this.#folder = folder;
  }

  get works(): boolean {
    return this.#failure === undefined;
  }

  /** `localTrouble` says why the gateway's local partition, which is on the same disk, cannot be written. */
  start(localTrouble: () => string | undefined, onChange: () => void): void {
    this.#onChange = onChange;
    this.#watching = this.#watch(localTrouble);
  }

  async stop(): Promise<void> {
    this.#stop.abort();
    await this.#watching;
  }

  failed(error: unknown): void {
    if (this.#failure) return;
    const { clock, disk, log, random } = this.#context;
    const now = clock.elapsed();
    this.#failures = now - this.#recoveredAt > FORGIVEN_AFTER_MS ? 1 : this.#failures + 1;
    const retryAt = now + backoffMs(STAY_OUT, this.#failures, random());
    this.#failure = { heldBytes: disk.sizeOf(this.#folder), retryAt };
    const fields = { folder: this.#folder, reason: messageOf(error) };
    log.error(fields, "the disk cannot be written; handing this gateway's partitions over until it has room");
    this.#onChange();
  }

  async #watch(localTrouble: () => string | undefined): Promise<void> {
    const { clock, log } = this.#context;
    const { signal } = this.#stop;
    for (;;) {
      await pause(clock, CHECK_INTERVAL_MS, signal);
      if (signal.aborted) return;
      const trouble = localTrouble();
      if (trouble) this.failed(trouble);
      else if (this.#failure && clock.elapsed() >= this.#failure.retryAt && (await this.#hasRoom(this.#failure))) {
        this.#failure = undefined;
        this.#recoveredAt = clock.elapsed();
        log.info({ folder: this.#folder }, "the disk has room again; taking partitions back");
        this.#onChange();
      }
    }
  }

  /** The room that removing the caches has made does not count, since restoring them would fill it again. */
  #hasRoom({ heldBytes }: { readonly heldBytes: number }): Promise<boolean> {
    const { disk } = this.#context;
    const removedBytes = Math.max(0, heldBytes - disk.sizeOf(this.#folder));
    return disk.checkRoom(this.#folder, Math.ceil(1.25 * removedBytes) + SPARE_BYTES).then(
      () => true,
      () => false,
    );
  }
}
