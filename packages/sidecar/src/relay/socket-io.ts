// Short cuts around Node's streams, which cost a small request more than all the parsing and counting does. Each applies
// only while the stream has nothing queued, so order and back-pressure remain the stream's. Each leans on something that
// Node does not document, and where that is missing, or the socket has TLS, the stream does all the work.
import { writeSync } from "node:fs";
import type { Socket } from "node:net";
import { Duplex } from "node:stream";
import { TLSSocket } from "node:tls";
import { owned, REQUEST_BUFFER } from "./lent-bytes.ts";
import { reclaim } from "./reclaim.ts";

interface Handle {
  /** Negative on Windows. */
  readonly fd?: number;
  useUserBuffer?(buffer: Buffer): void;
}

function plainHandleOf(socket: Socket): Handle | undefined {
  return socket instanceof TLSSocket ? undefined : ((socket as { _handle?: Handle | null })._handle ?? undefined);
}

/** Gives `receive` what a client sends, as the `data` event would. The bytes may be lent. */
export function readClient(socket: Socket, receive: (bytes: Buffer) => void): void {
  socket.on("data", (bytes) => {
    reclaim(bytes.length);
    receive(bytes);
  });
  // This is what the `onread` option does, which Node offers only for a socket that dials out.
  const handle = plainHandleOf(socket);
  const symbols = Object.getOwnPropertySymbols(socket);
  const [buffer, callback] = ["kBuffer", "kBufferCb"].map((name) => symbols.find((one) => one.description === name));
  if (!handle?.useUserBuffer || !buffer || !callback) return;
  const onRead = (length: number): boolean => {
    const bytes = REQUEST_BUFFER.subarray(0, length);
    if (!socket.readableFlowing || socket.readableLength > 0) return socket.push(owned(bytes));
    receive(bytes);
    return true;
  };
  // With `onread`, a socket's own pause would stop reading at once, and a client that then left would go unnoticed.
  const { pause, resume, read } = Duplex.prototype;
  Object.assign(socket, { [buffer]: REQUEST_BUFFER, [callback]: onRead, pause, resume, read });
  handle.useUserBuffer(REQUEST_BUFFER);
}

/** Writes bytes that may be lent to a connected socket. */
export class SocketWriter {
  readonly #socket: Socket;
  readonly #descriptor: number;

  constructor(socket: Socket) {
    this.#socket = socket;
    this.#descriptor = plainHandleOf(socket)?.fd ?? -1;
  }

  /** Returns false if the caller should wait for `drain`. A socket that has ended or closed takes nothing. */
  write(bytes: Buffer): boolean {
    const socket = this.#socket;
    // The descriptor of a closed socket may already be another's.
    if (!socket.writable) return true;
    const written = this.#descriptor >= 0 && socket.writableLength === 0 ? this.#writeNow(bytes) : 0;
    return written === bytes.length || socket.write(owned(written === 0 ? bytes : bytes.subarray(written)));
  }

  /** Returns how much the kernel took. It never blocks. */
  #writeNow(bytes: Buffer): number {
    try {
      return writeSync(this.#descriptor, bytes, 0, bytes.length);
    } catch {
      // The kernel's buffer is full, or the connection is broken. The stream meets the same, and deals with it.
      return 0;
    }
  }
}
