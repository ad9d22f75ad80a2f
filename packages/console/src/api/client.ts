import { type ErrorResponse, FAR_BEHIND_SECONDS } from "@outturn/model";

/** The page shows a banner when part of a fleet is missing, so it asks for partial results instead of an error. */
const ALLOW_INCOMPLETE = "allow_incomplete=true";
const TIMEOUT_MS = 15_000;

export type QueryParameters = Readonly<Record<string, string | readonly string[] | undefined>>;

/** A failed API request. `status` is undefined if the gateway was not reached. */
export class RequestError extends Error {
  readonly status: number | undefined;

  constructor(message: string, status?: number) {
    super(message);
    this.status = status;
  }
}

/** Makes the API requests of one refresh, and records whether any response was incomplete or truncated. */
export class ApiClient {
  /** The gateway's clock, so that "how long ago" does not depend on the viewer's. */
  now = Date.now();
  /** What the gateway says is missing from its answers. */
  readonly missing = new Set<string>();
  /** Whether an answer had more rows than it could hold. */
  truncated = false;
  /** The most that a fleet said its answers lag. */
  lagSeconds = 0;
  readonly #token: string | undefined;
  readonly #signal: AbortSignal | undefined;

  constructor(token: string | undefined, signal?: AbortSignal) {
    this.#token = token;
    this.#signal = signal;
  }

  get isFarBehind(): boolean {
    return this.lagSeconds >= FAR_BEHIND_SECONDS;
  }

  /** `path` is relative to the page, which may be under a proxy's prefix. */
  get<T>(path: string, parameters: QueryParameters = {}): Promise<T> {
    const query = new URLSearchParams(ALLOW_INCOMPLETE);
    for (const [name, values = []] of Object.entries(parameters)) {
      for (const value of [values].flat()) query.append(name, value);
    }
    return this.#ask(`${path}?${query}`, TIMEOUT_MS);
  }

  post<T>(path: string, body: object, timeoutMs: number): Promise<T> {
    return this.#ask(`${path}?${ALLOW_INCOMPLETE}`, timeoutMs, JSON.stringify(body));
  }

  async #ask<T>(url: string, timeoutMs: number, body?: string): Promise<T> {
    const response = await fetch(url, {
      method: body ? "POST" : "GET",
      headers: {
        ...(this.#token && { authorization: `Bearer ${this.#token}` }),
        ...(body && { "content-type": "application/json" }),
      },
      body,
      cache: "no-store",
      signal: AbortSignal.any([AbortSignal.timeout(timeoutMs), ...(this.#signal ? [this.#signal] : [])]),
    }).catch((error: Error) => {
      throw new RequestError(error.name === "TimeoutError" ? "It did not answer in time." : "It cannot be reached.");
    });
    const answer = await response.json().catch(() => undefined);
    if (!response.ok) {
      const reason = (answer as Partial<ErrorResponse> | undefined)?.error?.reason;
      // A 5xx without the gateway's error body comes from a proxy that cannot reach the gateway.
      if (typeof reason === "string") throw new RequestError(reason, response.status);
      throw new RequestError(
        `The answer was HTTP ${response.status}.`,
        response.status < 500 ? response.status : undefined,
      );
    }
    if (answer === undefined) throw new RequestError("The answer broke off, or was not JSON.");
    this.now = Date.parse(response.headers.get("date") ?? "") || this.now;
    const missing = response.headers.get("outturn-incomplete");
    if (missing !== null) this.missing.add(missing);
    this.lagSeconds = Math.max(this.lagSeconds, Number(response.headers.get("outturn-lag-seconds")) || 0);
    return answer;
  }
}
