/** Each reason to turn a request down, with its HTTP status and its gRPC code. */
const REASONS = {
  undecodable: [400, 3],
  illegal_argument: [400, 3],
  unauthenticated: [401, 16],
  forbidden: [403, 7],
  cross_site: [403, 7],
  unknown_host: [403, 7],
  not_found: [404, 12],
  method_not_allowed: [405, 12],
  // RESOURCE_EXHAUSTED without RetryInfo, which senders take as final.
  too_large: [413, 8],
  unsupported_encoding: [415, 12],
  internal: [500, 13],
  // Senders drop their data on a 500 or a 408, so every temporary failure is 503 and UNAVAILABLE.
  overloaded: [503, 14],
  incomplete: [503, 14],
  unavailable: [503, 14],
} as const;

export type Reason = keyof typeof REASONS;

/** A request that the gateway turns down. The message goes to the client, so it never holds a secret. */
export class Refusal extends Error {
  override readonly name: string = "Refusal";
  readonly reason: Reason;
  readonly status: number;
  readonly grpcCode: number;

  constructor(reason: Reason, message: string) {
    super(message);
    this.reason = reason;
    [this.status, this.grpcCode] = REASONS[reason];
  }

  /** The headers that HTTP asks for with this status. */
  get headers(): Record<string, string> {
    if (this.status === 401) return { "www-authenticate": 'Bearer realm="outturn"' };
    return this.status === 503 ? { "retry-after": "1" } : {};
  }
}

/** A client's own text, short enough to repeat in a message. */
export function quoted(text: string): string {
  return JSON.stringify(text.length > 80 ? `${text.slice(0, 80)}…` : text);
}
