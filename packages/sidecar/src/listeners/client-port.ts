import { createServer, type Server, type Socket } from "node:net";
import { setImmediate as nextTurn } from "node:timers/promises";
import { type Log, LogOnce, messageOf } from "@outturn/model";
import type { Binding } from "@outturn/runtime";
import { afterPredecessor, openListener } from "./listen.ts";

/** Bounds the wait for an empty accept queue, under a flood of connections. */
const LONGEST_EMPTYING_MS = 200;

/** The port that clients connect to. It reads nothing from their sockets, so that any process can serve them. */
export class ClientPort {
  readonly #accept: (socket: Socket) => void;
  readonly #log: Log;
  readonly #logOnce: LogOnce;
  #binding: Binding;
  #server: Server | undefined;
  #accepted = 0;
  #state: "accepting" | "refusing" | "closed" = "accepting";

  constructor(binding: Binding, accept: (socket: Socket) => void, log: Log) {
    this.#binding = binding;
    this.#accept = accept;
    this.#log = log;
    this.#logOnce = new LogOnce(log);
  }

  get accepting(): boolean {
    return this.#state === "accepting";
  }

  /** Returns the address, as a URL with the scheme `http`. */
  async open(): Promise<string> {
    const url = await afterPredecessor(() => this.#listen());
    // Port 0 must come back as the same port after an outage.
    if ("port" in this.#binding) this.#binding = { ...this.#binding, port: Number(new URL(url).port || 80) };
    return url;
  }

  /** Stops listening. An inherited socket would go on listening in systemd, so its connections are reset instead. */
  refuse(): void {
    if (this.#state !== "accepting") return;
    this.#state = "refusing";
    if (!("fd" in this.#binding)) this.#stopListening();
  }

  /** Undoes `refuse`. If the port cannot be had, that is logged, and the caller may try again. */
  async resume(): Promise<void> {
    if (this.#state !== "refusing") return;
    try {
      if (this.#server === undefined) await this.#listen();
      if (this.#state === "refusing") this.#state = "accepting";
      else this.#stopListening();
      this.#logOnce.ended("port");
    } catch (error) {
      const fields = { cause: messageOf(error) };
      this.#logOnce.began("port", "the upstream is back, but the port cannot be opened yet", {
        level: "error",
        fields,
      });
    }
  }

  /** The kernel resets the connections that are still queued, so this first accepts them, one in each turn. */
  async close(): Promise<void> {
    const deadline = performance.now() + LONGEST_EMPTYING_MS;
    await nextTurn();
    for (let before = -1; before < this.#accepted && performance.now() < deadline; await nextTurn())
      before = this.#accepted;
    this.#state = "closed";
    this.#stopListening();
  }

  async #listen(): Promise<string> {
    const server = createServer({ allowHalfOpen: true, pauseOnConnect: true }, (socket) => {
      this.#accepted++;
      if (this.accepting) this.#accept(socket);
      else socket.on("error", () => {}).resetAndDestroy();
    });
    const url = await openListener(server, this.#binding, "listen", this.#log);
    this.#server = server;
    return url;
  }

  #stopListening(): void {
    this.#server?.close();
    this.#server = undefined;
  }
}
