import { type AccessResponse, messageOf } from "@outturn/model";
import type { JSX } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { ApiClient, RequestError } from "../api/client.ts";
import { Brand, Mark } from "../parts/marks.tsx";

interface Props {
  readonly why: string | undefined;
  onAccepted(token: string): void;
}

/** What is wrong with a token, or undefined if it may read. */
async function faultOf(token: string): Promise<string | undefined> {
  if (!/^[!-~]+$/.test(token)) return "A token is ASCII text without spaces.";
  try {
    const { permissions } = await new ApiClient(token).get<AccessResponse>("api/access");
    return permissions.includes("read") ? undefined : "This token may only send. Use the read or the operate token.";
  } catch (error) {
    if (error instanceof RequestError && error.status === 401) return "The gateway does not know this token.";
    return `No answer from the gateway. ${messageOf(error)}`;
  }
}

export function SignIn({ why, onAccepted }: Props): JSX.Element {
  const [fault, setFault] = useState(why);
  const field = useRef<HTMLInputElement>(null);
  useEffect(() => {
    document.title = "Sign in · Outturn";
    field.current?.focus();
  }, []);
  const submit = async (event: Event): Promise<void> => {
    event.preventDefault();
    const token = field.current?.value.trim() ?? "";
    const found = await faultOf(token);
    if (found) setFault(found);
    else onAccepted(token);
  };
  return (
    <main class="sign-in">
      <form class="card" onSubmit={submit}>
        <Brand />
        <h1>Sign in</h1>
        <p class="muted">
          Use the gateway's read token, or its operate token to run health checks too. It is kept until you close this
          tab.
        </p>
        <label for="token">Token</label>
        <input ref={field} id="token" type="password" autocomplete="current-password" required />
        <p role="alert">{fault && <Mark tone="bad">{fault}</Mark>}</p>
        <button type="submit" class="primary">
          Sign in
        </button>
      </form>
    </main>
  );
}
