import type { ErrorResponse } from "@outturn/model";

/** The page marks an answer that lacks a part of a fleet, so it need not be refused. */
const INCOMPLETE_TOO = "allow_incomplete=true";
const TIME_LIMIT = 15_000;

export type Parameters = Readonly<Record<string, string | readonly string[] | undefined>>;

/** Why there is no answer. `status` is undefined if the gateway was not reached. */
export class NoAnswer extends Error {
  readonly status: number | undefined;

  constructor(message: string, status?: number) {
    super(message);
    this.status = status;
  }
}

/** Asks the gateway the questions of one refresh, and notes what the answers say about themselves. */
export class Client {
  /** The gateway's clock, so that "how long ago" does not depend on the viewer's. */
  now = Date.now();
  /** What the gateway says is missing from its answers. */
  readonly missing = new Set<string>();
  /** Whether an answer had more rows than it could hold. */
  truncated = false;
  readonly #token: string | undefined;
  readonly #signal: AbortSignal | undefined;

  constructor(token: string | undefined, signal?: AbortSignal) {
    this.#token = token;
    this.#signal = signal;
  }

  /** `path` is relative to the page, which may be under a proxy's prefix. */
  get<T>(path: string, parameters: Parameters = {}): Promise<T> {
    const query = new URLSearchParams(INCOMPLETE_TOO);
    for (const [name, values = []] of Object.entries(parameters)) {
      for (const value of [values].flat()) query.append(name, value);
    }
    return this.#ask(`${path}?${query}`, TIME_LIMIT);
  }

  post<T>(path: string, body: object, timeLimit: number): Promise<T> {
    return this.#ask(`${path}?${INCOMPLETE_TOO}`, timeLimit, JSON.stringify(body));
  }

  async #ask<T>(url: string, timeLimit: number, body?: string): Promise<T> {
    const response = await fetch(url, {
      method: body ? "POST" : "GET",
      headers: {
        ...(this.#token && { authorization: `Bearer ${this.#token}` }),
        ...(body && { "content-type": "application/json" }),
      },
      body,
      cache: "no-store",
      signal: AbortSignal.any([AbortSignal.timeout(timeLimit), ...(this.#signal ? [this.#signal] : [])]),
    }).catch((error: Error) => {
      throw new NoAnswer(error.name === "TimeoutError" ? "It did not answer in time." : "It cannot be reached.");
    });
    const answer = await response.json().catch(() => undefined);
    if (!response.ok) {
      const reason = (answer as Partial<ErrorResponse> | undefined)?.error?.reason;
      // Without the gateway's own error shape, a 5xx comes from a proxy that has lost it.
      if (typeof reason === "string") throw new NoAnswer(reason, response.status);
      throw new NoAnswer(
        `The answer was HTTP ${response.status}.`,
        response.status < 500 ? response.status : undefined,
      );
    }
    if (answer === undefined) throw new NoAnswer("The answer broke off, or was not JSON.");
    this.now = Date.parse(response.headers.get("date") ?? "") || this.now;
    const missing = response.headers.get("outturn-incomplete");
    if (missing !== null) this.missing.add(missing);
    return answer;
  }
}
