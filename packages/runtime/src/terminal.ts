import { closeSync, openSync } from "node:fs";
import { isatty } from "node:tty";

function hasControllingTerminal(): boolean {
  try {
    closeSync(openSync("/dev/tty", "r"));
    return true;
  } catch {
    return false;
  }
}

/**
 * Returns a test of whether the terminal that this process was started on has gone since. SIGHUP says both that and
 * "reload", and only this tells them apart. Under nohup or systemd no stream is a terminal, so the test is never true.
 */
export function watchTerminal(): () => boolean {
  const streams = [0, 1, 2].filter(isatty);
  const controlled = streams.length > 0 && hasControllingTerminal();
  // On Windows the signal has no other meaning.
  return () => process.platform === "win32" || !streams.every(isatty) || (controlled && !hasControllingTerminal());
}

/** At exit Node restores the settings of its terminal, and aborts if that has closed. It skips a closed descriptor. */
export function exitCleanlyWithoutTerminal(): void {
  const streams = [0, 1, 2].filter(isatty);
  process.on("exit", () => {
    for (const stream of streams) if (!isatty(stream)) closeSync(stream);
  });
}
