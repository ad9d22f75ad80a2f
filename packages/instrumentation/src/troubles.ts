import { type Log, LogOnce, messageOf, printable } from "@outturn/model";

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

/** Keeps the library's own faults from the application, and logs each once with its key as the `trouble` field. */
export class Troubles {
  readonly #logOnce: LogOnce;

  constructor(log: Log) {
    this.#logOnce = new LogOnce(log);
  }

  /** `key` must come from a bounded set, never from traffic. */
  began(key: string, message: string): void {
    this.#logOnce.began(key, message, { fields: { trouble: key } });
  }

  ended(key: string, message: string): void {
    this.#logOnce.ended(key, message, { trouble: key });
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
