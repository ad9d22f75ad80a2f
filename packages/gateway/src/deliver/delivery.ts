import type { SinkStatus } from "@outturn/model";
import type { NamedSink } from "@outturn/sinks";
import type { LedgerSnapshot } from "../ledger/state/snapshot.ts";
import type { Change, Store } from "../store/store.ts";
import type { BatchDraft } from "./outbox/batch.ts";
import { Outbox } from "./outbox/outbox.ts";
import type { BatchMetadata } from "./outbox/page.ts";
import { type SenderOptions, SinkSender } from "./sink-sender.ts";
import { SinkTracker } from "./status.ts";

const DRAIN_WITHIN_MS = 5000;

interface DeliveryOptions extends SenderOptions {
  readonly store: Store;
  /** The caller opens and closes them, and several deliveries may share them. */
  readonly sinks: readonly NamedSink[];
}

/**
 * One store's outbox and the senders that empty it. Each interval, fill a `draft`, commit the changes of `append`
 * together with the checkpoint, and then call `committed`.
 */
export class Delivery {
  readonly #outbox: Outbox;
  readonly #senders: readonly SinkSender[];
  /** A fleet's partition may pass to an older release, which would never remove the pages that went ahead of a batch. */
  readonly #isLocal: boolean;

  static async open(options: DeliveryOptions): Promise<Delivery> {
    const outbox = new Outbox(options.store, options);
    const removed = await outbox.registerSinks(options.sinks.map(({ name }) => name));
    for (const [name, { records }] of removed) new SinkTracker(name, options).lost(records, "removed");
    return new Delivery(outbox, options);
  }

  private constructor(outbox: Outbox, options: DeliveryOptions) {
    this.#outbox = outbox;
    this.#isLocal = options.partition === undefined;
    this.#senders = options.sinks.map((sink) => new SinkSender(sink, outbox, options));
  }

  get position(): number {
    return this.#outbox.position;
  }

  draft(batch: BatchMetadata & { readonly time: number }): BatchDraft {
    return this.#outbox.draft(batch.time, batch, this.#isLocal);
  }

  /** If their commit fails, the changes can be committed later. */
  append(draft: BatchDraft): Change[] {
    return this.#outbox.append(draft);
  }

  /** `snapshot` is called at once, if a sink wants every series, and its result must not change afterwards. */
  committed(snapshot: () => LedgerSnapshot): void {
    this.#outbox.refresh();
    const current = this.#senders.some((sender) => sender.wantsEverySeries) ? snapshot() : undefined;
    for (const sender of this.#senders) sender.notify(current);
  }

  status(): SinkStatus[] {
    return this.#senders.map((sender) => sender.status());
  }

  /** Gives the sinks a few seconds to take what is left. */
  async close(withinMs: number = DRAIN_WITHIN_MS): Promise<void> {
    await Promise.all(this.#senders.map((sender) => sender.close(withinMs)));
  }
}
