export interface Pausable {
  readonly bytes: number;
  /** Called when the pause ends. */
  proceed(): void;
}

export interface PauseRules {
  /** The bytes in flight that can be expected to finish, those of paused writes included. */
  movingBytes(): number;
  watermarkBytes(): number;
  maxPauseMs(): number;
}

/** A FIFO queue of paused writes, which wait for the bytes in flight to fall to the watermark. */
export class PauseQueue {
  /** How many writes have been paused since start-up. */
  total = 0;
  readonly #rules: PauseRules;
  readonly #waiting = new Map<Pausable, NodeJS.Timeout>();
  #bytes = 0;

  constructor(rules: PauseRules) {
    this.#rules = rules;
  }

  get size(): number {
    return this.#waiting.size;
  }

  /** Whether a new write has to wait. It never overtakes one that is waiting. */
  needed(): boolean {
    this.resumeWaiting();
    return this.#rules.maxPauseMs() > 0 && this.#aboveWatermark();
  }

  add(write: Pausable): void {
    const timer = setTimeout(() => this.#end(write), this.#rules.maxPauseMs());
    this.#waiting.set(write, timer);
    this.#bytes += write.bytes;
    this.total++;
  }

  remove(write: Pausable): void {
    clearTimeout(this.#waiting.get(write));
    if (this.#waiting.delete(write)) this.#bytes -= write.bytes;
  }

  /** Resumes paused writes, oldest first, until the bytes in flight exceed the watermark again. */
  resumeWaiting(): void {
    for (const write of this.#waiting.keys()) {
      if (this.#aboveWatermark()) return;
      this.#end(write);
    }
  }

  #aboveWatermark(): boolean {
    return this.#rules.movingBytes() - this.#bytes > this.#rules.watermarkBytes();
  }

  #end(write: Pausable): void {
    this.remove(write);
    write.proceed();
  }
}
