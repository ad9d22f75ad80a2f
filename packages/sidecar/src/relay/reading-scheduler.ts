// Bytes are relayed first and read afterwards. Most reading is done at once. What would hold up the event loop waits in
// its connection's queue, and the queues take turns in short slices, between which the loop serves the sockets.
import type { Steps } from "@outturn/opensearch";
import { systemClock, withTimeout } from "@outturn/runtime";

/**
 * In one turn of the event loop, this long is spent on new chunks, and as long again on the queues. Another request
 * needs two turns, or four on a new connection.
 */
const SLICE_MS = 1;
/** With this much unread, a connection's sockets pause. */
const MOST_BYTES_OF_ONE = 2 * 2 ** 20;
/**
 * A body of this size pauses its socket at half of that. A client's pool gives the connection to its next request once
 * the body has passed, and this leaves that request room, so that it does not wait for the reading.
 */
const LARGE_BODY_BYTES = 64 * 1024;
/** With this much unread in all, each connection that has anything unread pauses. */
const CROWDED_BYTES = 8 * 2 ** 20;
/** A closed connection cannot be paused. So with this much unread in all, no request begins. */
const MOST_BYTES = 64 * 2 ** 20;
/** What a job weighs beside its bytes. */
const JOB_BYTES = 512;

interface Job {
  readonly steps: Steps;
  readonly bytes: number;
  begun: boolean;
}

function* once(work: () => void): Steps {
  work();
  yield* [];
}

/** One connection's reading, in the order of the traffic. An exception in it is reported, and harms nothing. */
export class ReadingQueue {
  readonly jobs: Job[] = [];
  /** Called after reading has gone on in the background, and never from within a call to this queue. */
  readonly onProgress: () => void;
  bytes = 0;
  /** The first job waits for a promise. */
  waiting = false;
  readonly #scheduler: ReadingScheduler;

  constructor(scheduler: ReadingScheduler, onProgress: () => void) {
    this.#scheduler = scheduler;
    this.onProgress = onProgress;
  }

  get behind(): boolean {
    return this.jobs.length > 0;
  }

  /** Whether a socket must pause, given how much has come of the body that it is in. */
  isFullFor(bodyBytes: number): boolean {
    const most = bodyBytes >= LARGE_BODY_BYTES ? MOST_BYTES_OF_ONE / 2 : MOST_BYTES_OF_ONE;
    return this.bytes >= most || (this.bytes > 0 && this.#scheduler.bytes >= CROWDED_BYTES);
  }

  /** No request may begin. `onProgress` is called when one may. */
  get refusesRequests(): boolean {
    return this.#scheduler.holdsBack(this);
  }

  /** For work that is always short. `bytes` is what it keeps alive if it must wait. */
  run(work: () => void, bytes = 0): void {
    if (this.behind) {
      this.add(once(work), bytes);
      return;
    }
    try {
      work();
    } catch (error) {
      this.#scheduler.onFault(error);
    }
  }

  add(steps: Steps, bytes = 0): void {
    this.#scheduler.add(this, { steps, bytes: bytes + JOB_BYTES, begun: false });
  }
}

export class ReadingScheduler {
  /** How much is unread in all. */
  bytes = 0;
  readonly onFault: (error: unknown) => void;
  readonly #now: () => number;
  /** The queues that are behind, in the order of their next turn. */
  readonly #queues = new Set<ReadingQueue>();
  readonly #heldBack = new Set<ReadingQueue>();
  /** How long this turn of the event loop has spent on new chunks. */
  #spentMs = 0;
  #scheduled = false;

  constructor(onFault: (error: unknown) => void, now: () => number = (): number => performance.now()) {
    this.onFault = onFault;
    this.#now = now;
  }

  add(queue: ReadingQueue, job: Job): void {
    queue.bytes += job.bytes;
    this.bytes += job.bytes;
    if (queue.jobs.push(job) === 1 && this.#spentMs < SLICE_MS) {
      const beganMs = this.#now();
      const untilMs = beganMs + SLICE_MS - this.#spentMs;
      while (this.#step(queue) && queue.behind && this.#now() < untilMs);
      this.#spentMs += this.#now() - beganMs;
    }
    if (queue.behind) this.#queues.add(queue);
    this.#schedule();
  }

  holdsBack(queue: ReadingQueue): boolean {
    if (this.bytes < MOST_BYTES) return false;
    this.#heldBack.add(queue);
    return true;
  }

  /** Resolves once all that was relayed so far is counted, or after `limitMs`. */
  async caughtUp(limitMs: number): Promise<void> {
    if (this.#queues.size === 0) return;
    const ends = Array.from(this.#queues, (queue) => new Promise<void>((resolve) => queue.run(resolve)));
    await withTimeout(systemClock, limitMs, () => Promise.all(ends)).catch(() => undefined);
  }

  /** Ends all reading now. Each request and item is still counted, and what was not read is unknown. */
  giveUp(): void {
    const cause = new RangeError("The sidecar stopped before it had read the body.");
    for (const queue of this.#queues) {
      queue.waiting = false;
      for (let job = queue.jobs[0]; job; job = queue.jobs[0]) {
        try {
          // Only steps that have begun can catch the error.
          let over = !job.begun && job.steps.next().done;
          while (!over) over = job.steps.throw(cause).done;
        } catch (error) {
          this.onFault(error);
        }
        this.#remove(queue, job);
      }
    }
  }

  #schedule(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    setImmediate(this.#slice);
  }

  readonly #slice = (): void => {
    this.#scheduled = false;
    this.#spentMs = 0;
    if (this.#queues.size + this.#heldBack.size === 0) return;
    const untilMs = this.#now() + SLICE_MS;
    const advanced = new Set<ReadingQueue>();
    // A queue that is put back comes round again in this same loop.
    for (const queue of this.#queues) {
      if (!this.#step(queue)) continue;
      advanced.add(queue);
      if (this.#queues.delete(queue)) this.#queues.add(queue);
      if (this.#now() >= untilMs) break;
    }
    if (advanced.size > 0) this.#schedule();
    if (this.bytes < MOST_BYTES) {
      for (const queue of this.#heldBack) advanced.add(queue);
      this.#heldBack.clear();
    }
    for (const queue of advanced) queue.onProgress();
  };

  /** Returns false if the queue cannot go on just now. */
  #step(queue: ReadingQueue): boolean {
    const job = queue.jobs[0];
    if (job === undefined || queue.waiting) return false;
    job.begun = true;
    try {
      const { done, value } = job.steps.next();
      if (value) this.#wait(queue, value);
      if (!done) return true;
    } catch (error) {
      this.onFault(error);
    }
    this.#remove(queue, job);
    return true;
  }

  #wait(queue: ReadingQueue, promise: Promise<void>): void {
    queue.waiting = true;
    void promise.then(() => {
      queue.waiting = false;
      this.#schedule();
    });
  }

  #remove(queue: ReadingQueue, job: Job): void {
    queue.jobs.shift();
    queue.bytes -= job.bytes;
    this.bytes -= job.bytes;
    if (!queue.behind) this.#queues.delete(queue);
  }
}
