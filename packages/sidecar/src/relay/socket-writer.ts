// Writes bytes that may be lent, in two ways that are cheaper than a stream's. Both apply only while the socket's stream
// has nothing queued, so order and back-pressure remain the stream's.
//
// Small writes wait for the end of the event loop's turn and go out together. A write wakes its reader, and a peer that
// is woken once for many sockets costs both sides far less than one that is woken for each.
//
// Without TLS, bytes go straight to the descriptor, and only what the kernel does not take is copied into the stream.
import { writeSync } from "node:fs";
import type { Socket } from "node:net";
import { BATCH_BUFFER, owned } from "./lent-bytes.ts";
import { plainHandleOf } from "./socket-reader.ts";

const LARGEST_BATCHED_BYTES = 8 * 1024;

interface BatchedWrite {
  readonly writer: SocketWriter;
  /** Where its bytes end in `BATCH_BUFFER`. They begin where those before it end. */
  end: number;
}

/** Whatever writes to a connected socket, ends it or closes it must go through its writer, or would overtake the batch. */
export class SocketWriter {
  static #batch: BatchedWrite[] = [];
  readonly #socket: Socket;
  readonly #descriptor: number;

  constructor(socket: Socket) {
    this.#socket = socket;
    this.#descriptor = plainHandleOf(socket)?.fd ?? -1;
  }

  static #flush(): void {
    const batch = SocketWriter.#batch;
    if (batch.length === 0) return;
    SocketWriter.#batch = [];
    let start = 0;
    for (const { writer, end } of batch) {
      writer.#writeNow(BATCH_BUFFER, start, end);
      start = end;
    }
  }

  /** The socket, with all that was written before handed over to it. */
  get flushed(): Socket {
    SocketWriter.#flush();
    return this.#socket;
  }

  /** Returns false if the caller should wait for `drain`. A socket that has ended or closed takes nothing. */
  write(bytes: Buffer): boolean {
    const batch = SocketWriter.#batch;
    const last = batch.at(-1);
    const start = last?.end ?? 0;
    const end = start + bytes.length;
    if (bytes.length > LARGEST_BATCHED_BYTES || end > BATCH_BUFFER.length || this.#socket.writableLength > 0) {
      SocketWriter.#flush();
      return this.#writeNow(bytes, 0, bytes.length);
    }
    BATCH_BUFFER.set(bytes, start);
    if (last === undefined) setImmediate(SocketWriter.#flush);
    if (last?.writer === this) last.end = end;
    else batch.push({ writer: this, end });
    return true;
  }

  #writeNow(bytes: Buffer, start: number, end: number): boolean {
    const socket = this.#socket;
    // The descriptor of a closed socket may already be another's.
    if (!socket.writable) return true;
    const direct = this.#descriptor >= 0 && socket.writableLength === 0;
    const rest = direct ? start + this.#writeToDescriptor(bytes, start, end) : start;
    return rest === end || socket.write(owned(bytes.subarray(rest, end)));
  }

  /** Returns how much the kernel took. It never blocks. */
  #writeToDescriptor(bytes: Buffer, start: number, end: number): number {
    try {
      return writeSync(this.#descriptor, bytes, start, end - start);
    } catch {
      // The kernel's buffer is full, or the connection is broken. The stream meets the same, and deals with it.
      return 0;
    }
  }
}
