import { messageOf } from "@outturn/model";
import { useEffect, useRef, useState } from "preact/hooks";
import { Client, NoAnswer } from "./api/client.ts";

const RETRY = 2000;
/** A gateway that answers slowly is asked less often, so that an open page takes a fifth of its time at most. */
const REST_FACTOR = 4;

export type Load<T> = (client: Client) => Promise<T>;

export interface Live<T> {
  /** The latest answer. Until a new `load` has given one or has failed, that is the answer of the one before. */
  readonly answer?: { readonly value: T; readonly client: Client; readonly load: Load<T> } | undefined;
  readonly trouble?: NoAnswer | undefined;
}

interface Pace {
  readonly every: number;
  readonly paused: boolean;
}

/** Loads again and again, one load at a time, while the page can be seen. The function given back loads now. */
export function useLive<T>(load: Load<T>, token: string | undefined, { every, paused }: Pace): [Live<T>, () => void] {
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
      const client = new Client(token, stop.signal);
      const began = performance.now();
      const result = await load(client).then(
        (value): Live<T> => ({ answer: { value, client, load } }),
        (error): Live<T> => ({ trouble: error instanceof NoAnswer ? error : new NoAnswer(messageOf(error), 0) }),
      );
      if (stop.signal.aborted) return;
      if (!(timed && isPaused.current))
        setLive(({ answer }) => ({ answer: answer?.load === load ? answer : undefined, ...result }));
      const rest = Math.max(every, (performance.now() - began) * REST_FACTOR);
      timer = setTimeout(runIfWanted, result.trouble ? RETRY : rest);
    }
    void run(false);
    return () => {
      stop.abort();
      clearTimeout(timer);
    };
  }, [load, token, every, asked]);

  return [live, () => setAsked((times) => times + 1)];
}
