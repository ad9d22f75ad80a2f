import { BoundedMap } from "./bounded-map.ts";
import type { Log } from "./log.ts";

/** Past this many troubles at once, the one that was logged longest ago is forgotten, and is logged anew if it comes back. */
const MOST_OPEN = 1000;

export interface TroubleLine {
  readonly level?: "warn" | "error";
  readonly fields?: object;
  /** A trouble that goes on with another cause is logged again. */
  readonly cause?: string;
}

/** For troubles whose end nothing reports: one that has stayed away for `ms` is over. */
export interface QuietPeriod {
  readonly ms: number;
  readonly elapsed: () => number;
}

interface OpenTrouble {
  times: number;
  lastAt: number;
  readonly cause: string | undefined;
}

/** Some public options take a log with only `warn`. Errors then go there too, and ends are not logged. */
type TroubleLog = Pick<Log, "warn"> & Partial<Log>;

/** Logs a trouble once when it begins and once when it ends, however often it happens in between. */
export class LogOnce {
  readonly #log: TroubleLog;
  readonly #quiet: QuietPeriod | undefined;
  readonly #open = new BoundedMap<string, OpenTrouble>(MOST_OPEN);

  constructor(log: TroubleLog, quiet?: QuietPeriod) {
    this.#log = log;
    this.#quiet = quiet;
  }

  /** How many troubles have begun and not ended. */
  get size(): number {
    return this.#open.size;
  }

  began(key: string, message: string, { level = "warn", fields = {}, cause }: TroubleLine = {}): void {
    const now = this.#quiet?.elapsed() ?? 0;
    const open = this.#open.get(key);
    const goesOn = open !== undefined && now - open.lastAt <= (this.#quiet?.ms ?? 0);
    if (goesOn && open.cause === cause) {
      open.times++;
      open.lastAt = now;
      return;
    }
    this.#open.set(key, { times: goesOn ? open.times + 1 : 1, lastAt: now, cause });
    if (level === "error" && this.#log.error) this.#log.error(fields, message);
    else this.#log.warn(fields, message);
  }

  /** Logs only if the trouble had begun, with the `times` that it happened. Without a message, it ends in silence. */
  ended(key: string, message?: string, fields: object = {}): void {
    const open = this.#open.get(key);
    if (open === undefined) return;
    this.#open.delete(key);
    if (message !== undefined && this.#log.info) this.#log.info({ ...fields, times: open.times }, message);
  }
}
