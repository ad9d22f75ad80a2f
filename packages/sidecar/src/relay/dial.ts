import { connect, isIP, type Socket } from "node:net";
import { connect as connectTls, createSecureContext } from "node:tls";
import type { SidecarSettings } from "../settings.ts";

export interface DialListener {
  /** From here on, bytes that were written may have reached the upstream. */
  onConnect(): void;
  onReplyBytes(bytes: Buffer): void;
  /** The upstream has reset the connection. What it sent before that is still to be read. */
  onWriteRefused(): void;
}

export type Dial = (listener: DialListener) => Socket;

/** TCP keep-alive detects a peer that died without closing, and keeps a firewall from dropping an idle connection. */
export const KEEP_ALIVE_MS = 60_000;

// One buffer serves every connection's reads: it spares each reply a 64 KB allocation and a trip through a stream.
const READ_BUFFER = Buffer.allocUnsafeSlow(64 * 1024);

/** Node destroys a socket whose write fails, and with it an early reply, such as a 413, that has arrived already. */
function keepReadingAfterReset(socket: Socket, listener: DialListener): void {
  const lenient =
    (done: (error?: Error | null) => void) =>
    (error?: NodeJS.ErrnoException | null): void => {
      const reset = error?.code === "EPIPE" || error?.code === "ECONNRESET";
      if (reset) listener.onWriteRefused();
      done(reset ? undefined : error);
    };
  const { _write, _writev } = socket;
  socket._write = (chunk, encoding, done): void => _write.call(socket, chunk, encoding, lenient(done));
  socket._writev = (chunks, done): void => _writev?.call(socket, chunks, lenient(done));
}

export function dialer({ upstream, upstreamTls, connectTimeout }: SidecarSettings): Dial {
  const url = new URL(upstream);
  const secure = url.protocol === "https:";
  const host = url.hostname.replace(/^\[|\]$/g, "");
  const address = { host, port: Number(url.port || (secure ? 443 : 80)), allowHalfOpen: true };
  const tls = secure && {
    secureContext: createSecureContext(upstreamTls),
    servername: upstreamTls?.servername ?? (isIP(host) ? undefined : host),
    rejectUnauthorized: upstreamTls?.rejectUnauthorized ?? true,
  };

  return (listener) => {
    const callback = (length: number): boolean => {
      // A write may outlive this call, and the next read would overwrite its bytes.
      const bytes = Buffer.allocUnsafe(length);
      READ_BUFFER.copy(bytes, 0, 0, length);
      listener.onReplyBytes(bytes);
      return true;
    };
    const options = { ...address, onread: { buffer: READ_BUFFER, callback } };
    const socket = tls ? connectTls({ ...options, ...tls }) : connect(options);
    keepReadingAfterReset(socket, listener);
    const timer = setTimeout(() => socket.destroy(new Error(`no connection in ${connectTimeout} ms`)), connectTimeout);
    socket.once("close", () => clearTimeout(timer));
    socket.once(tls ? "secureConnect" : "connect", () => {
      clearTimeout(timer);
      socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_MS);
      listener.onConnect();
    });
    return socket;
  };
}
