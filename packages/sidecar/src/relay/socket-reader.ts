// Node's streams cost a small request about as much as parsing it does, so a client's bytes skip the stream while it
// flows and has nothing queued. That leans on what Node does not document. Where it is missing, the stream does it all.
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

/** Undefined for a socket with TLS. */
export function plainHandleOf(socket: Socket): Handle | undefined {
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
