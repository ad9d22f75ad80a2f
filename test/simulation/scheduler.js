// Simulated time. Nothing happens except in an event, and all promises settle between two events, so the order of
// everything follows from the order in which events were scheduled.

const START_DATE = Date.UTC(2030, 0, 1);

const isBefore = (a, b) => a.at < b.at || (a.at === b.at && a.order < b.order);
const settlePromises = () => new Promise(setImmediate);

export class Scheduler {
  /** Milliseconds since the simulation began. */
  now = 0;
  events = 0;
  #heap = [];
  #scheduled = 0;

  /** The true date. */
  get date() {
    return START_DATE + Math.floor(this.now);
  }

  /** Gives the function that cancels the event. */
  after(delayMs, callback) {
    const event = { at: this.now + delayMs, order: this.#scheduled++, callback };
    const heap = this.#heap;
    let place = heap.length;
    for (; place > 0 && isBefore(event, heap[(place - 1) >> 1]); place = (place - 1) >> 1) {
      heap[place] = heap[(place - 1) >> 1];
    }
    heap[place] = event;
    return () => {
      event.callback = undefined;
    };
  }

  /** Runs events for `ms`, or until `isDone`. Says whether it was done. */
  async run(ms, isDone = () => false) {
    const end = this.now + ms;
    await settlePromises();
    while (!isDone()) {
      if (!(this.#heap[0]?.at <= end)) {
        this.now = end;
        return false;
      }
      const { at, callback } = this.#takeFirst();
      if (!callback) continue;
      this.now = at;
      this.events++;
      callback();
      await settlePromises();
    }
    return true;
  }

  /** Runs events until a promise has settled, and settles as it did. */
  async finish(promise, withinMs = 120_000) {
    let settled = false;
    const settle = () => {
      settled = true;
    };
    promise.then(settle, settle);
    if (!(await this.run(withinMs, () => settled))) throw new Error(`Not finished in ${withinMs} simulated ms.`);
    return promise;
  }

  #takeFirst() {
    const heap = this.#heap;
    const [first] = heap;
    const last = heap.pop();
    if (last === first) return first;
    let place = 0;
    for (let child = 1; child < heap.length; child = 2 * place + 1) {
      if (child + 1 < heap.length && isBefore(heap[child + 1], heap[child])) child++;
      if (!isBefore(heap[child], last)) break;
      heap[place] = heap[child];
      place = child;
    }
    heap[place] = last;
    return first;
  }
}

/** One run of a program. Every timer and answer reaches it through `deliver`, so it can be paused or killed anywhere. */
export class Process {
  alive = true;
  /** Whether its last request to the broker wrote to a transaction or ended one. */
  isInTransaction = false;
  #scheduler;
  /** What has come while it is paused. */
  #waiting;

  /** `host.clockErrorMs` is how far its machine's date is off just now. */
  constructor(scheduler, host = { clockErrorMs: 0 }) {
    const startedAt = scheduler.now;
    this.host = host;
    this.#scheduler = scheduler;
    this.clock = {
      now: () => scheduler.date + host.clockErrorMs,
      elapsed: () => scheduler.now - startedAt,
      after: (delayMs, callback) => this.deliver(delayMs, callback),
    };
  }

  get running() {
    return this.alive && !this.#waiting;
  }

  deliver(delayMs, callback) {
    let cancelled = false;
    const attempt = () => {
      if (cancelled || !this.alive) return;
      if (this.#waiting) this.#waiting.push(attempt);
      else callback();
    };
    const cancel = this.#scheduler.after(delayMs, attempt);
    return () => {
      cancelled = true;
      cancel();
    };
  }

  pause(ms) {
    if (this.#waiting) return;
    this.#waiting = [];
    this.#scheduler.after(ms, () => {
      for (const attempt of this.#waiting) this.#scheduler.after(0, attempt);
      this.#waiting = undefined;
    });
  }

  kill() {
    this.alive = false;
  }
}
