import { type Clock, pause } from "@outturn/runtime";

const SLICE_MS = 8;

/** Lets other callbacks run before the caller goes on. */
export function yieldToEventLoop(clock: Clock): Promise<void> {
  return pause(clock, 0);
}

/** Lets long work share the event loop: `if (slicer.due) await slicer.yield()`. */
export class TimeSlicer {
  readonly #clock: Clock;
  #sliceStart: number;

  constructor(clock: Clock) {
    this.#clock = clock;
    this.#sliceStart = clock.elapsed();
  }

  get due(): boolean {
    return this.#clock.elapsed() - this.#sliceStart > SLICE_MS;
  }

  async yield(): Promise<void> {
    await yieldToEventLoop(this.#clock);
    this.#sliceStart = this.#clock.elapsed();
  }
}
