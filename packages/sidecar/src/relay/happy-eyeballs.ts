// Node's own choice among a name's addresses gives up on each after 250 ms, so a busy node whose other address refuses
// looks dead. Here a slow attempt goes on beside the later ones, as RFC 8305 has it.
import { ADDRCONFIG, type LookupAddress, lookup } from "node:dns";
import { isIP, type Socket } from "node:net";

const NEXT_ATTEMPT_AFTER_MS = 250;

export interface Race {
  /** Starts to connect to one IP address. */
  open(address: string): Socket;
  /** Called once a TCP connection stands. From here on the socket's errors are the caller's. */
  won(socket: Socket): void;
  lost(error: Error): void;
}

/** Alternates between the families, so that a broken one costs one delay in all. */
function interleaved(all: readonly LookupAddress[]): string[] {
  const first = all.filter(({ family }) => family === all[0]?.family);
  const second = all.filter((one) => !first.includes(one));
  return [...new Set(all.flatMap((_, i) => [first[i]?.address ?? [], second[i]?.address ?? []].flat()))];
}

/** Connects to whichever address of `host` answers first. Returns a function that gives up. */
export function raceAddresses(host: string, { open, won, lost }: Race): () => void {
  const attempts = new Set<Socket>();
  let untried: string[] = [];
  let timer: NodeJS.Timeout | undefined;
  let over = false;

  function cancel(): void {
    over = true;
    clearTimeout(timer);
    for (const socket of attempts) socket.destroy();
  }

  function attemptNext(): void {
    clearTimeout(timer);
    const address = untried.shift();
    if (over || address === undefined) return;
    const socket = open(address);
    attempts.add(socket);
    if (untried.length > 0) timer = setTimeout(attemptNext, NEXT_ATTEMPT_AFTER_MS);
    socket.on("error", (error) => {
      if (over) return;
      attempts.delete(socket);
      attemptNext();
      if (attempts.size === 0) lost(error);
    });
    socket.once("connect", () => {
      attempts.delete(socket);
      cancel();
      won(socket);
    });
  }

  if (isIP(host)) {
    untried = [host];
    attemptNext();
  } else {
    lookup(host, { all: true, hints: ADDRCONFIG }, (error, all) => {
      if (over) return;
      if (error) return lost(error);
      untried = interleaved(all);
      attemptNext();
    });
  }
  return cancel;
}

/** The host and port of a URL, as `net.connect` takes them. */
export function endpointOf(url: URL): { readonly host: string; readonly port: number } {
  const port = Number(url.port || (url.protocol === "https:" ? 443 : 80));
  return { host: url.hostname.replace(/^\[|\]$/g, ""), port };
}
