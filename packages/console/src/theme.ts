import { createContext } from "preact";
import { useEffect, useLayoutEffect, useState } from "preact/hooks";
import { useStored } from "./stored.ts";

export type Theme = "light" | "dark";

/** For what is painted by script, and must be painted again when the theme changes. */
export const ThemeContext = createContext<Theme>("light");

const DARK = matchMedia("(prefers-color-scheme: dark)");

/** The system's theme, unless the viewer has chosen the other. */
export function useTheme(): [theme: Theme, toggle: () => void] {
  const [chosen, choose] = useStored("localStorage", "theme");
  const [systemIsDark, setSystemIsDark] = useState(DARK.matches);
  useEffect(() => {
    const follow = (): void => setSystemIsDark(DARK.matches);
    DARK.addEventListener("change", follow);
    return () => DARK.removeEventListener("change", follow);
  }, []);
  const system = systemIsDark ? "dark" : "light";
  const theme = chosen === "light" || chosen === "dark" ? chosen : system;
  const other = theme === "dark" ? "light" : "dark";
  useLayoutEffect(() => {
    document.documentElement.dataset.theme = theme;
  }, [theme]);
  return [theme, () => choose(other === system ? undefined : other)];
}
