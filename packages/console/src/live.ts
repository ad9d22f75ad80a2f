import { messageOf } from "@outturn/model";
import { useEffect, useRef, useState } from "preact/hooks";
import { ApiClient, RequestError } from "./api/client.ts";

const RETRY_MS = 2000;
/** A gateway that answers slowly is asked less often, so that an open page takes a fifth of its time at most. */
const REST_FACTOR = 4;

export type LoadFunction<T> = (client: ApiClient) => Promise<T>;

export interface Live<T> {
  /** The latest answer. After `load` changes, the old answer stays until the new one succeeds or fails. */
  readonly answer?: { readonly value: T; readonly client: ApiClient; readonly load: LoadFunction<T> } | undefined;
  readonly trouble?: RequestError | undefined;
}

interface Polling {
  readonly every: number;
  readonly paused: boolean;
}

/** Polls `load`, one call at a time, while the page is visible. The returned function reloads at once. */
export function useLive<T>(
  load: LoadFunction<T>,
  token: string | undefined,
  { every, paused }: Polling,
): [Live<T>, () => void] {
  const [live, setLive] = useState<Live<T>>({});
  const [asked, setAsked] = useState(0);
  const isPaused = useRef(paused);
  isPaused.current = paused;

  useEffect(() => {
    const stop = new AbortController();
    let timer: number | undefined;
    const runIfWanted = (): void => {
      if (isPaused.current || document.hidden) timer = setTimeout(runIfWanted, 250);
      else void run(true);
    };
    async function run(timed: boolean): Promise<void> {
      const client = new ApiClient(token, stop.signal);
      const began = performance.now();
      const result = await load(client).then(
        (value): Live<T> => ({ answer: { value, client, load } }),
        (error): Live<T> => ({
          trouble: error instanceof RequestError ? error : new RequestError(messageOf(error), 0),
        }),
      );
      if (stop.signal.aborted) return;
      if (!(timed && isPaused.current))
        setLive(({ answer }) => ({ answer: answer?.load === load ? answer : undefined, ...result }));
      const rest = Math.max(every, (performance.now() - began) * REST_FACTOR);
      timer = setTimeout(runIfWanted, result.trouble ? RETRY_MS : rest);
    }
    void run(false);
    return () => {
      stop.abort();
      clearTimeout(timer);
    };
  }, [load, token, every, asked]);

  return [live, () => setAsked((times) => times + 1)];
}
