import { LogOnce, messageOf, OutturnError } from "@outturn/model";
import { pause } from "@outturn/runtime";
import type { FleetContext } from "./context.ts";
import { ensureTopics, type TopicLayout } from "./topics.ts";

const RETRY_MS = 1000;

/** Checks the fleet's topics: each second until they are first found in order, and every three sessions after that. */
export class TopicWatcher {
  readonly #context: FleetContext;
  readonly #logOnce: LogOnce;
  readonly #stop = new AbortController();
  #layout: TopicLayout | undefined;
  #trouble: string | undefined = "The gateway has not reached Kafka yet.";
  #watching: Promise<void> | undefined;

  constructor(context: FleetContext) {
    this.#context = context;
    this.#logOnce = new LogOnce(context.log);
  }

  /**
   * Why nothing may be written to the topics, if that is so. While they are wrong, the tasks still count what is in
   * them, so that an operator can then delete one without loss.
   */
  get trouble(): string | undefined {
    return this.#trouble;
  }

  /** Undefined until the topics have been found in order. */
  get partitions(): number | undefined {
    return this.#layout?.partitions;
  }

  /** From the last check that passed. It must not be read before `onReady`. */
  get layout(): TopicLayout {
    if (!this.#layout) throw new Error("The fleet's topics have not been checked yet.");
    return this.#layout;
  }

  /**
   * Rejects if the topics are wrong. If Kafka is merely away, it resolves and goes on trying. `onReady` is called once,
   * when the topics are first found in order.
   */
  async start(onReady: () => void): Promise<void> {
    await this.#check(onReady).catch((error: unknown) => {
      if (error instanceof OutturnError) throw error;
      this.#onFailure(error);
    });
    this.#watching = this.#watch(onReady);
  }

  async stop(): Promise<void> {
    this.#stop.abort();
    await this.#watching;
  }

  async #watch(onReady: () => void): Promise<void> {
    const { clock, settings } = this.#context;
    const { signal } = this.#stop;
    for (;;) {
      await pause(clock, this.#layout ? 3 * settings.sessionTimeout : RETRY_MS, signal);
      if (signal.aborted) return;
      await this.#check(onReady).catch((error: unknown) => this.#onFailure(error));
    }
  }

  async #check(onReady: () => void): Promise<void> {
    const known = this.#layout;
    this.#layout = await ensureTopics(this.#context, this.#stop.signal, known);
    this.#trouble = undefined;
    this.#logOnce.ended("topics");
    if (!known) onReady();
  }

  #onFailure(error: unknown): void {
    if (this.#stop.signal.aborted) return;
    if (error instanceof OutturnError) {
      this.#refuse(error.message, "refusing exports: the fleet's topics are wrong");
    } else if (!this.#layout) {
      // Once the gateway is in the group, it is the heartbeats that show an outage.
      const reason = `Kafka at ${this.#context.settings.brokers.join(",")}: ${messageOf(error)}`;
      this.#refuse(reason, "refusing exports until Kafka works");
    }
  }

  #refuse(reason: string, message: string): void {
    this.#trouble = reason;
    this.#logOnce.began("topics", message, { level: "error", fields: { reason }, cause: reason });
  }
}
