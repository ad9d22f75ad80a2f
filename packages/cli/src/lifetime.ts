import type { Log } from "@outturn/model";

interface Closable {
  close(): Promise<void>;
}

/** Hands a started part over, to be closed when the command ends. */
export type Keep = <T extends Closable>(part: T) => T;

/**
 * Starts the parts of a command, waits for SIGTERM or SIGINT, and closes them from the last to the first, so that
 * a sidecar's final export still finds its gateway. They are also closed if a later one fails to start.
 */
export async function runUntilSignal(log: Log, start: (keep: Keep) => Promise<void>): Promise<void> {
  const parts: Closable[] = [];
  const signalled = nextSignal();
  try {
    await start((part) => {
      parts.unshift(part);
      return part;
    });
    log.info({ signal: await signalled }, "stopping");
  } finally {
    for (const part of parts) await part.close();
  }
}

// Keep the handlers: under npm one Ctrl-C arrives twice, and the second signal must not abort the last export.
function nextSignal(): Promise<NodeJS.Signals> {
  return new Promise((resolve) => {
    process.on("SIGTERM", resolve).on("SIGINT", resolve);
  });
}
