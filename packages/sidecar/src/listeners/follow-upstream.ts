// A balancer that checks by TCP would take the sidecar for its node. So the sidecar makes the same check, and shows the
// result on its own port.
import { connect } from "node:net";
import type { Instrument } from "@outturn/instrumentation";
import { type Log, LogOnce, messageOf } from "@outturn/model";
import { pause, systemClock } from "@outturn/runtime";
import { isOutOfDescriptors } from "../relay/descriptors.ts";
import { endpointOf, raceAddresses } from "../relay/happy-eyeballs.ts";
import type { ClientPort } from "./client-port.ts";

/** Together these stay under 2 s, and leave time for one lost SYN, which is sent again after a second. */
const CHECK_EVERY_MS = 400;
const CHECK_TIMEOUT_MS = 1300;

/** Resolves with the reason why no connection could be made, if none could. */
export function tryToConnect(upstream: URL): Promise<Error | undefined> {
  const { host, port } = endpointOf(upstream);
  return new Promise((resolve) => {
    const end = (error?: Error): void => {
      clearTimeout(timer);
      giveUp();
      resolve(error);
    };
    // After a stall of this process, the connection may stand already. Let the event loop poll before judging.
    const late = new Error(`no connection in ${CHECK_TIMEOUT_MS} ms`);
    const timer = setTimeout(() => setImmediate(end, late), CHECK_TIMEOUT_MS);
    const giveUp = raceAddresses(host, {
      open: (address) => connect({ host: address, port }),
      won(socket): void {
        socket.destroy();
        end();
      },
      lost: end,
    });
  });
}

/** Keeps the clients' port open only while the upstream accepts connections. */
export class UpstreamFollower {
  down = false;
  readonly instrument: Instrument = {
    name: "outturn.sidecar.upstream_up",
    kind: "gauge",
    description: "1 while the upstream accepts connections, else 0",
    read: (report) => report(this.down ? 0 : 1),
  };
  readonly #upstream: URL;
  readonly #logOnce: LogOnce;

  constructor(upstream: string, log: Log) {
    this.#upstream = new URL(upstream);
    this.#logOnce = new LogOnce(log);
  }

  async check(): Promise<void> {
    const error = await tryToConnect(this.#upstream);
    if (isOutOfDescriptors(error)) return;
    this.down = error !== undefined;
    if (error === undefined) {
      this.#logOnce.ended("down", "the upstream is back: accepting connections again");
      return;
    }
    const fields = { cause: messageOf(error) };
    this.#logOnce.began("down", "the upstream is down: refusing connections until it is back", { fields });
  }

  /** Acts on the last check, and goes on checking. `drain` closes the connections that are open, as a dead node's do. */
  async follow(port: ClientPort | undefined, drain: () => void, stopping: AbortSignal): Promise<void> {
    while (!stopping.aborted) {
      if (!this.down) {
        await port?.resume();
      } else if (port?.accepting) {
        port.refuse();
        drain();
      }
      await pause(systemClock, CHECK_EVERY_MS, stopping);
      if (!stopping.aborted) await this.check();
    }
  }
}
