import { type Log, messageOf, printable } from "@outturn/model";

function toStderr(_fields: object, message: string): void {
  console.error(`outturn: ${printable(message)}`);
}

const STDERR: Log = { debug(): void {}, info: toStderr, warn: toStderr, error: toStderr };

/** A log that cannot throw. Without one of the application's, it writes plain lines to stderr. */
export function safeLog(log: Log = STDERR): Log {
  const line = (level: keyof Log) => (fields: object, message: string) => {
    try {
      log[level](fields, message);
    } catch {
      // There is nowhere left to report it.
    }
  };
  return { debug: line("debug"), info: line("info"), warn: line("warn"), error: line("error") };
}

/** Logs a trouble once when it starts and once when it ends, however often it happens in between. */
export class Troubles {
  readonly #log: Log;
  readonly #open = new Map<string, number>();

  constructor(log: Log) {
    this.#log = log;
  }

  /** `key` must come from a bounded set, never from traffic. */
  began(key: string, message: string): void {
    const times = this.#open.get(key) ?? 0;
    this.#open.set(key, times + 1);
    if (times === 0) this.#log.warn({ trouble: key }, message);
  }

  ended(key: string, message: string): void {
    const times = this.#open.get(key);
    if (this.#open.delete(key)) this.#log.info({ trouble: key, times }, message);
  }

  /** For a fault in counting, which must not reach the application. */
  swallowed(where: string, error: unknown): void {
    let cause = "an unreadable error";
    try {
      cause = messageOf(error);
    } catch {
      // Anything can be thrown, also a value that has no text.
    }
    this.began(where, `${where} failed, so a count may be missing: ${cause}`);
  }

  /** Runs `work`, and logs what it throws instead of passing it on. */
  guard<T>(where: string, work: () => T): T | undefined {
    try {
      return work();
    } catch (error) {
      this.swallowed(where, error);
      return undefined;
    }
  }
}
