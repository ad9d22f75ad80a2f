import { connect, isIP, type Socket } from "node:net";
import { connect as connectTls } from "node:tls";
import { type WatchOptions, watchClientTls } from "@outturn/runtime";
import type { SidecarSettings } from "../settings.ts";
import type { DescriptorBudget } from "./descriptors.ts";
import { endpointOf, raceAddresses } from "./happy-eyeballs.ts";
import { REPLY_BUFFER } from "./lent-bytes.ts";

export interface DialListener {
  /** The socket is ready for requests, after any TLS handshake. */
  onConnect(upstream: Socket): void;
  onDialFailed(error: Error): void;
  /** The bytes are lent. */
  onReplyBytes(bytes: Buffer): void;
  /** The upstream has reset the connection. What it sent before that is still to be read. */
  onWriteRefused(): void;
}

/** Never calls the listener at once. Returns a function that gives up, which does nothing after `onConnect`. */
export type Dial = (listener: DialListener) => () => void;

/** TCP keep-alive detects a peer that died without closing, and keeps a firewall from dropping an idle connection. */
export const KEEP_ALIVE_MS = 60_000;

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

export function dialer(
  { upstream, upstreamTls, connectTimeout }: SidecarSettings,
  descriptors: DescriptorBudget,
  watch: Omit<WatchOptions, "setting">,
): Dial {
  const url = new URL(upstream);
  const secure = url.protocol === "https:";
  const { host, port } = endpointOf(url);
  const tls = secure && watchClientTls(upstreamTls, { ...watch, setting: "sidecar.upstreamTls" });
  const servername = isIP(host) ? undefined : host;

  return (listener) => {
    const callback = (length: number): boolean => {
      listener.onReplyBytes(REPLY_BUFFER.subarray(0, length));
      return true;
    };
    let handshaking: Socket | undefined;
    let over = false;
    let endRace: (() => void) | undefined;
    const timer = setTimeout(() => fail(new Error(`no connection in ${connectTimeout} ms`)), connectTimeout);

    function giveUp(): void {
      over = true;
      clearTimeout(timer);
      endRace?.();
      handshaking?.destroy();
    }

    function fail(error: Error): void {
      if (over) return;
      giveUp();
      listener.onDialFailed(error);
    }

    function open(address: string): Socket {
      const options = { host: address, port, allowHalfOpen: true, onread: { buffer: REPLY_BUFFER, callback } };
      const socket = tls ? connectTls({ ...options, servername, ...tls.value }) : connect(options);
      descriptors.hold(socket);
      return socket;
    }

    function connected(socket: Socket): void {
      handshaking = undefined;
      giveUp();
      keepReadingAfterReset(socket, listener);
      listener.onConnect(socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_MS));
    }

    function won(socket: Socket): void {
      if (!tls) connected(socket);
      else handshaking = socket.on("error", fail).once("secureConnect", () => connected(socket));
    }

    if (descriptors.hasRoomFor("upstream")) endRace = raceAddresses(host, { open, won, lost: fail });
    else setImmediate(fail, Object.assign(new Error("too near the limit on open files"), { code: "EMFILE" }));
    return giveUp;
  };
}
