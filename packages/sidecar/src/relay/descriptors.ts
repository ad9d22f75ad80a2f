// With no file descriptor left, libuv accepts and closes new connections without telling JavaScript, and the probes, the
// push and the admin listener fail too. So the relay stops short of the limit, where it can still say what is wrong.
import { readdirSync, readFileSync } from "node:fs";
import type { Socket } from "node:net";

/** Left for the sidecar's own sockets and files, or a quarter of what is free if that is less. */
const RESERVE = 64;
/** Dialling stops this much sooner than accepting, so that a client can still be told why it is not served. */
const UPSTREAM_SHARE = 0.9;
/** `prlimit` can change the limit of a running process. */
const REREAD_AFTER_MS = 1000;

const EXHAUSTED = new Set(["EMFILE", "ENFILE"]);

/** The sidecar is at fault, and the error says nothing about the peer. */
export function isOutOfDescriptors(error: unknown): boolean {
  return EXHAUSTED.has(Object(error).code);
}

/** Reads from /proc. Where there is none, the answer is undefined. */
function fromProc(read: () => number): number | undefined {
  try {
    return read() || undefined;
  } catch {
    return undefined;
  }
}

/** How many more sockets the relay may open. Only Linux tells the limit: elsewhere there is always room. */
export class DescriptorBudget {
  readonly #openAtStart = fromProc(() => readdirSync("/proc/self/fd").length) ?? 0;
  #limit = Number.POSITIVE_INFINITY;
  #readAtMs = Number.NEGATIVE_INFINITY;
  #used = 0;

  hasRoomFor(side: "client" | "upstream"): boolean {
    const now = performance.now();
    if (now - this.#readAtMs > REREAD_AFTER_MS) {
      this.#readAtMs = now;
      const read = (): number => Number(/^Max open files +(\d+)/m.exec(readFileSync("/proc/self/limits", "utf8"))?.[1]);
      this.#limit = fromProc(read) ?? this.#limit;
    }
    const free = this.#limit - this.#openAtStart;
    const budget = free - Math.min(RESERVE, free / 4);
    return this.#used + 1 <= (side === "upstream" ? budget * UPSTREAM_SHARE : budget);
  }

  /** Counts the socket until it closes. */
  hold(socket: Socket): void {
    this.#used++;
    socket.once("close", () => this.#used--);
  }
}
