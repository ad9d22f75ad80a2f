import type { Attempt } from "./attempt.ts";

/** What `track` returns: the function's own result, with any thenable as a promise. */
export type Tracked<T> = T extends PromiseLike<infer Value> ? Promise<Value> : T;

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === "function";
}

export function track<T>(attempt: Attempt, work: (attempt: Attempt) => T): Tracked<T> {
  const returned = <Value>(value: Value): Value => {
    attempt.end();
    return value;
  };
  const threw = (error: unknown): never => {
    attempt.fail(error);
    attempt.end();
    throw error;
  };
  let result: T;
  try {
    result = work(attempt);
  } catch (error) {
    return threw(error);
  }
  // Return a new promise: attaching a handler to the caller's own would suppress its unhandled rejection.
  return (isThenable(result) ? Promise.resolve(result).then(returned, threw) : returned(result)) as Tracked<T>;
}

/** The application's callbacks. Either may record items on the attempt. */
export interface Handlers<Response> {
  onResponse?(response: Response, attempt: Attempt): void;
  onFailure?(error: unknown, attempt: Attempt): void;
}

/** Its functions need no `this`, so they can be passed as callbacks. */
export interface Listener<Response> {
  readonly attempt: Attempt;
  readonly onResponse: (response: Response) => void;
  readonly onFailure: (error: unknown) => void;
  /** Both in one, as Node's error-first callback. */
  readonly callback: (error: unknown, response?: Response) => void;
}

/** Every call reaches the handlers, and the first is counted. If `onResponse` throws, its error is what counts. */
export function listen<Response>(attempt: Attempt, handlers: Handlers<Response> | undefined): Listener<Response> {
  const onResponse = (response: Response): void => {
    void track(attempt, () => handlers?.onResponse?.(response, attempt));
  };
  const onFailure = (error: unknown): void => {
    attempt.fail(error);
    attempt.end();
    if (handlers?.onFailure) handlers.onFailure(error, attempt);
  };
  const callback = (error: unknown, response?: Response): void =>
    error ? onFailure(error) : onResponse(response as Response);
  return { attempt, onResponse, onFailure, callback };
}
