/** The throughput of a shard's latest successes, against that of all of them. */
export class Throughput {
  #size = 0;
  #bytes: number[] = [];
  #milliseconds: number[] = [];
  #oldest = 0;
  #recentBytes = 0;
  #recentMilliseconds = 0;
  #allBytes = 0;
  #allMilliseconds = 0;

  /** Records one success. If the window's size has changed, the window starts empty. */
  add(bytes: number, milliseconds: number, window: number): void {
    if (window !== this.#size) this.#resize(window);
    const slot = this.#bytes.length < window ? this.#bytes.length : this.#oldest++ % window;
    this.#recentBytes += bytes - (this.#bytes[slot] ?? 0);
    this.#recentMilliseconds += milliseconds - (this.#milliseconds[slot] ?? 0);
    this.#bytes[slot] = bytes;
    this.#milliseconds[slot] = milliseconds;
    this.#allBytes += bytes;
    this.#allMilliseconds += milliseconds;
  }

  /** Lifetime throughput over recent throughput, or 0 until the window is full. */
  degradation(window: number): number {
    if (window !== this.#size || this.#bytes.length < window || this.#allMilliseconds === 0) return 0;
    return (this.#allBytes / this.#allMilliseconds) * (this.#recentMilliseconds / this.#recentBytes);
  }

  #resize(window: number): void {
    this.#size = window;
    this.#bytes = [];
    this.#milliseconds = [];
    this.#oldest = 0;
    this.#recentBytes = 0;
    this.#recentMilliseconds = 0;
  }
}
