import { useState } from "preact/hooks";

/** State that survives a reload. Where the browser denies storage, it lasts as long as the page. */
export function useStored(
  storage: "localStorage" | "sessionStorage",
  name: string,
): [value: string | undefined, set: (value: string | undefined) => void] {
  // Several gateways may be behind one origin, each under its prefix.
  const key = `outturn:${location.pathname}:${name}`;
  const [value, setValue] = useState(() => {
    try {
      return window[storage].getItem(key) ?? undefined;
    } catch {
      return undefined;
    }
  });
  const set = (next: string | undefined): void => {
    setValue(next);
    try {
      if (next === undefined) window[storage].removeItem(key);
      else window[storage].setItem(key, next);
    } catch {}
  };
  return [value, set];
}
