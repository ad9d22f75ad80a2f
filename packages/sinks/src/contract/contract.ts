import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import type { Batch, CounterRecord } from "@outturn/model";
import { withDeadline } from "../abort.ts";
import { isPermanent, type Sink } from "../sink.ts";
import { Batches, counter, OTHER_TYPES } from "./batches.ts";

type Eventually<T> = T | Promise<T>;

/** Puts the receiver into a state, and returns the function that ends it. */
type Trouble = () => Eventually<() => Eventually<unknown>>;

/** A sink, and a view of what it sends to. */
export interface SinkUnderTest {
  /** Makes a new sink. Each check has its own, and closes it. */
  open(): Eventually<Sink>;
  /** The latest total that the receiver holds for the record's series, or undefined. It is asked until it fits. */
  totalOf(record: CounterRecord): Eventually<number | undefined>;
  /** Makes the receiver fail. Without it, the check for an outage is left out. */
  interrupt?: Trouble;
  /** Makes the receiver stop answering. Without it, the check for a deadline is left out. */
  stall?: Trouble;
  /** Milliseconds that any one step may take: 30,000 unless given. */
  patience?: number;
}

/** One test, for any test runner: `run` rejects if the sink breaks the contract. */
export interface ContractCheck {
  readonly name: string;
  run(): Promise<void>;
}

const FAILED = { index: "logs-*", status: 400, outcome: "client_error" };
const AWKWARD = { index: 'a "b" \\ c\n\u001b[31m é 日本 🙂', reason: "__proto__" };
const LARGE = 6000;

/** One check's sink and batches. */
class Trial {
  readonly batches = new Batches();
  readonly sink: Sink;
  readonly #subject: SinkUnderTest;
  readonly patience: number;

  constructor(subject: SinkUnderTest, sink: Sink) {
    this.#subject = subject;
    this.sink = sink;
    this.patience = subject.patience ?? 30_000;
  }

  send(batch: Batch): Promise<void> {
    return withDeadline(this.patience, (signal) => this.sink.send(batch, signal));
  }

  /** Retries as the gateway does, since a receiver that has just come back may need a moment. */
  async sendWithRetries(batch: Batch): Promise<void> {
    for (const end = Date.now() + this.patience; ; await sleep(100)) {
      try {
        return await this.send(batch);
      } catch (error) {
        if (isPermanent(error) || Date.now() > end) throw error;
      }
    }
  }

  /** Fails unless the send rejects by itself, in a way that gets the batch retried. */
  async expectRetry(batch: Batch, signal: AbortSignal, when: string): Promise<void> {
    const settled = async (): Promise<string | undefined> => {
      try {
        await this.sink.send(batch, signal);
        return "resolved, so the batch would be lost";
      } catch (error) {
        return isPermanent(error) ? "threw a PermanentError, so the batch would be dropped" : undefined;
      }
    };
    const fault = await withDeadline(this.patience, settled).catch(() => "never settled");
    assert.ok(fault === undefined, `${when}, send ${fault}.`);
  }

  async expectArrived(batch: Batch, position = 0): Promise<void> {
    const record = batch.records.at(position);
    assert.ok(record?.type === "counter");
    let total = await this.#subject.totalOf(record);
    for (const end = Date.now() + this.patience; total !== record.total && Date.now() < end; ) {
      await sleep(50);
      total = await this.#subject.totalOf(record);
    }
    assert.equal(total, record.total, `The receiver has ${total} for record ${record.id}, not ${record.total}.`);
  }

  async deliver(batch: Batch): Promise<void> {
    await this.send(batch);
    await this.expectArrived(batch);
  }

  async during(trouble: Trouble, signal: () => AbortSignal, when: string): Promise<void> {
    await this.sendWithRetries(this.batches.next([counter(FAILED, 1)]));
    const batch = this.batches.next([counter(FAILED, 2, 3)]);
    const restore = await trouble();
    try {
      await this.expectRetry(batch, signal(), when);
    } finally {
      await restore();
    }
    await this.sendWithRetries(batch);
    await this.expectArrived(batch);
  }
}

const ALWAYS: Record<string, (trial: Trial) => Promise<void>> = {
  async "delivers one batch after another"(trial) {
    await trial.deliver(trial.batches.next([counter(FAILED, 3)]));
    await trial.deliver(trial.batches.next([counter(FAILED, 4, 7)]));
  },

  async "takes a batch that comes twice"(trial) {
    const batch = trial.batches.next([counter(FAILED, 3)]);
    await trial.deliver(batch);
    await trial.deliver(batch);
    await trial.deliver(trial.batches.next([counter(FAILED, 1, 4)]));
  },

  async "takes every type of record, and a batch with none"(trial) {
    await trial.send(trial.batches.next([]));
    const batch = trial.batches.next([...OTHER_TYPES, counter(FAILED, 2)]);
    await trial.send(batch);
    await trial.expectArrived(batch, -1);
  },

  async "keeps awkward text and large totals as they are"(trial) {
    await trial.deliver(trial.batches.next([counter(AWKWARD, 2 ** 32 + 1)]));
  },

  async "delivers a large batch"(trial) {
    const batch = trial.batches.next(Array.from({ length: LARGE }, (_, n) => counter({ index: `i${n}` }, n + 1)));
    await trial.send(batch);
    for (const position of [0, LARGE / 2, -1]) await trial.expectArrived(batch, position);
  },

  "closes without having sent": async () => {},
};

/** The checks that every sink must pass, to be handed to a test runner one by one. */
export function sinkContract(subject: SinkUnderTest): ContractCheck[] {
  const checks = Object.entries(ALWAYS);
  const { interrupt, stall } = subject;
  if (interrupt) {
    checks.push([
      "rejects during an outage, and delivers after it",
      (trial) => trial.during(interrupt, () => AbortSignal.timeout(trial.patience / 2), "With the receiver down"),
    ]);
  }
  if (stall) {
    checks.push([
      "gives up at the deadline, and delivers later",
      (trial) => trial.during(stall, () => AbortSignal.timeout(200), "When its signal aborted"),
    ]);
  }
  return checks.map(([name, check]) => ({
    name,
    async run(): Promise<void> {
      const trial = new Trial(subject, await subject.open());
      try {
        await check(trial);
      } finally {
        await withDeadline(trial.patience, () => trial.sink.close?.());
      }
    },
  }));
}
