// node:cluster forgets a connection that it has handed to a worker which then dies, and leaves it open for ever. Here
// the primary keeps each socket until a worker says that it has it. A worker says so before it reads a byte, so a socket
// that was never acknowledged is whole, and can go to another.

/** A worker that has not acknowledged by then is stuck, or had no file descriptor to receive the socket in. */
const ACKNOWLEDGE_WITHIN_MS = 5000;
/** As many as the listener's backlog holds. */
const MOST_WAITING = 4096;

interface Closable {
  destroy(): void;
}

interface Handover<Socket> {
  readonly id: number;
  readonly socket: Socket;
  readonly timer: NodeJS.Timeout;
}

/** Deals sockets to workers in turn. Each has one at a time, so a busy or stuck worker holds up no others. */
export class Dispatcher<Worker, Socket extends Closable> {
  readonly #send: (worker: Worker, id: number, socket: Socket) => void;
  readonly #waiting: Socket[] = [];
  readonly #free = new Set<Worker>();
  readonly #handovers = new Map<Worker, Handover<Socket>>();
  #lastId = 0;

  constructor(send: (worker: Worker, id: number, socket: Socket) => void) {
    this.#send = send;
  }

  /** Whether some worker could still take a socket that has not been acknowledged. */
  get busy(): boolean {
    return this.#handovers.size > 0;
  }

  dispatch(socket: Socket): void {
    if (this.#waiting.length >= MOST_WAITING) socket.destroy();
    else this.#waiting.push(socket);
    this.#deal();
  }

  add(worker: Worker): void {
    this.#free.add(worker);
    this.#deal();
  }

  acknowledged(worker: Worker, id: number): void {
    if (this.#handovers.get(worker)?.id !== id) return;
    // This closes only the primary's copy of the descriptor.
    this.#takeBack(worker)?.destroy();
    this.add(worker);
  }

  /** Call this once all that the worker sent has been read. */
  remove(worker: Worker): void {
    this.#free.delete(worker);
    const socket = this.#takeBack(worker);
    if (socket !== undefined) this.#waiting.unshift(socket);
    this.#deal();
  }

  /** Closes the sockets that no worker has been given. */
  dropWaiting(): void {
    for (const socket of this.#waiting.splice(0)) socket.destroy();
  }

  #takeBack(worker: Worker): Socket | undefined {
    const handover = this.#handovers.get(worker);
    this.#handovers.delete(worker);
    clearTimeout(handover?.timer);
    return handover?.socket;
  }

  #deal(): void {
    for (const worker of this.#free) {
      const socket = this.#waiting.shift();
      if (socket === undefined) return;
      const id = ++this.#lastId;
      // The worker may yet read from the socket, so it cannot go to another.
      const timer = setTimeout(() => this.acknowledged(worker, id), ACKNOWLEDGE_WITHIN_MS).unref();
      this.#free.delete(worker);
      this.#handovers.set(worker, { id, socket, timer });
      this.#send(worker, id, socket);
    }
  }
}
