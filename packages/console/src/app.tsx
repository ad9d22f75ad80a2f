import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { Frame } from "./frame.tsx";
import { SignIn } from "./pages/sign-in.tsx";
import { useStored } from "./stored.ts";
import { ThemeContext, useTheme } from "./theme.ts";

export function App(): JSX.Element {
  const [theme, toggleTheme] = useTheme();
  const [token, setToken] = useStored("sessionStorage", "token");
  const [locked, setLocked] = useState<{ readonly why?: string | undefined }>();
  const lock = (why?: string): void => {
    setToken(undefined);
    setLocked({ why });
  };
  const unlock = (accepted: string): void => {
    setToken(accepted);
    setLocked(undefined);
  };
  return (
    <ThemeContext.Provider value={theme}>
      {locked ? (
        <SignIn why={locked.why} onAccepted={unlock} />
      ) : (
        <Frame token={token} onLock={lock} onToggleTheme={toggleTheme} />
      )}
    </ThemeContext.Provider>
  );
}
