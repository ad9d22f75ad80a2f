import type { GatewayLink } from "../export/gateway-client.ts";

const FIRST_PAUSE = 200;
const LONGEST_PAUSE = 3000;

/** Tries something on a link again, after ever longer pauses. */
export class Retry {
  readonly #link: GatewayLink;
  readonly #attempt: () => void;
  #pause = FIRST_PAUSE;
  #timer: NodeJS.Timeout | undefined;
  #stopped = false;

  constructor(link: GatewayLink, attempt: () => void) {
    this.#link = link;
    this.#attempt = attempt;
  }

  get pending(): boolean {
    return this.#timer !== undefined;
  }

  /** The pause is spread, so that the nodes of a gateway that restarts do not all come back at once. */
  later(pause = this.#pause * (0.5 + Math.random() / 2)): void {
    if (this.#stopped) return;
    this.#pause = Math.min(2 * this.#pause, LONGEST_PAUSE);
    this.#timer ??= setTimeout(() => {
      this.#timer = undefined;
      // A connect that hangs holds the event loop. The exports alone try such a gateway, with gaps between.
      if (this.#link.hanging) this.later();
      else this.#attempt();
    }, pause).unref();
  }

  succeeded(): void {
    this.#pause = FIRST_PAUSE;
  }

  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#timer);
  }
}
