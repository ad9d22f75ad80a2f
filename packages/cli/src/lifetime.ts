import type { Log } from "@outturn/model";
import { exitCleanlyWithoutTerminal, watchTerminal } from "@outturn/runtime";

/** A terminal may send its SIGHUP just before it closes. */
const SECOND_LOOK_MS = 500;

type Reload = () => Promise<void>;

interface Closable {
  close(): Promise<void>;
}

/** Hands a started part over, to be closed when the command ends. */
export type Keep = <T extends Closable>(part: T) => T;

/** What a command has started. */
export class Parts {
  readonly #parts: Closable[] = [];

  readonly keep: Keep = (part) => {
    this.#parts.unshift(part);
    return part;
  };

  /** From the last to the first. */
  async close(): Promise<void> {
    for (const part of this.#parts) await part.close();
  }
}

/** Output drains by itself, but a sink module that leaves a handle open must not keep the process alive. */
export function exitSoon(): void {
  setTimeout(() => process.exit(), 2000).unref();
}

/**
 * Starts the parts of a command, waits for SIGTERM or SIGINT, and closes them from the last to the first, so that
 * a sidecar's final export still finds its gateway. They are also closed if a later one fails to start.
 * SIGHUP calls the function that `start` gave. With none, or once the terminal has closed, it too ends the command.
 */
export async function runUntilSignal(
  log: Log,
  start: (keep: Keep) => Promise<Reload | undefined> | Promise<void>,
): Promise<void> {
  const parts = new Parts();
  const terminalClosed = watchTerminal();
  exitCleanlyWithoutTerminal();
  let stopping = false;
  // Reloads run one after another, and not before the start has ended.
  let turn: Promise<unknown> = Promise.resolve();
  let reload: Reload | undefined;
  // Keep the handlers: under npm one Ctrl-C arrives twice, and the second signal must not abort the last export.
  const signalled = new Promise<NodeJS.Signals>((resolve) => {
    const stop = (signal: NodeJS.Signals): void => {
      stopping = true;
      resolve(signal);
    };
    process.on("SIGTERM", stop).on("SIGINT", stop);
    process.on("SIGHUP", (signal) => {
      if (terminalClosed()) return stop(signal);
      setTimeout(() => terminalClosed() && stop(signal), SECOND_LOOK_MS).unref();
      turn = turn.then(() => (reload && !stopping ? reload() : stop(signal)));
    });
  });
  try {
    const starting = start(parts.keep).then((given) => {
      reload = given ?? undefined;
    });
    turn = starting.catch(() => {});
    await starting;
    log.info({ signal: await signalled }, "stopping");
  } finally {
    await parts.close();
  }
}
