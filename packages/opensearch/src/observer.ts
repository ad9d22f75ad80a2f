import { type Log, LogOnce } from "@outturn/model";
import { Converter } from "./body/converter.ts";
import { DEFAULT_LIMITS, type ScanLimits } from "./body/reader.ts";
import { Exchange, type ExchangeContext } from "./exchange.ts";
import { HeldRequests } from "./request/held-request.ts";
import { Router, type RouterOptions } from "./routes/router.ts";
import { sampler } from "./samples.ts";

/** A parser's RangeErrors can vary without end, so only this many different causes are logged. */
const MOST_LOGGED_CAUSES = 20;

export interface ObserverOptions extends RouterOptions {
  readonly recorder: ExchangeContext["recorder"];
  readonly scan?: Partial<ScanLimits> | undefined;
  readonly log?: Pick<Log, "warn"> | undefined;
  /** Logs one raw error message a minute for each cause and index. They hold users' data. */
  readonly logSamples?: boolean | undefined;
}

/** Turns traffic into counts. When an exchange has ended, its counts are in the recorder. */
export class Observer {
  readonly #router: Router;
  readonly #context: ExchangeContext;

  constructor({ recorder, scan, log, logSamples, ...routing }: ObserverOptions) {
    const logOnce = log && new LogOnce(log);
    this.#router = new Router(routing);
    const limits = { ...DEFAULT_LIMITS, ...scan };
    this.#context = {
      recorder,
      heldBytes: 0,
      heldRequests: new HeldRequests(),
      sample: log && logSamples ? sampler(log) : undefined,
      limits,
      converter: new Converter(limits.bufferLimit),
      unreadable({ action }, side, error): void {
        if (!logOnce || logOnce.size >= MOST_LOGGED_CAUSES) return;
        // A parser's message may quote a document, so only our own, which are RangeErrors, are logged.
        const cause = error instanceof RangeError ? error.message : "The body is malformed.";
        const fields = { action: action.name, side, cause };
        logOnce.began(side + cause, "A body was relayed but not read. This is logged once.", { fields });
      },
    };
  }

  /** `target` is the request's raw target, with its query. */
  begin(method: string, target: string, contentType?: string, contentEncoding?: string): Exchange {
    const route = this.#router.match(method, target);
    return new Exchange(this.#context, route, method, target, contentType, contentEncoding);
  }
}
