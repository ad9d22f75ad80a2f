import { printable } from "@outturn/model";
import type { JSX } from "preact";
import type { RequestError } from "../api/client.ts";
import { clock, span } from "../format.ts";
import type { Live } from "../live.ts";
import { Finding } from "./card.tsx";
import { Mark } from "./marks.tsx";

type Props<T> = { readonly live: Live<T> };

export function Connection<T>({
  live: { answer, trouble },
  paused,
}: Props<T> & { readonly paused: boolean }): JSX.Element {
  const state = (): JSX.Element => {
    if (trouble) return <Mark tone="bad">Not live</Mark>;
    if (!answer) return <Mark tone="idle">Connecting</Mark>;
    if (paused) return <Mark tone="idle">Paused at {clock(answer.client.now, answer.client.now)}</Mark>;
    if (answer.client.missing.size > 0) return <Mark tone="warn">Live, incomplete</Mark>;
    return answer.client.isFarBehind ? <Mark tone="warn">Behind</Mark> : <Mark tone="good">Live</Mark>;
  };
  const lagSeconds = trouble || !answer ? 0 : answer.client.lagSeconds;
  // The lag changes with each refresh, so it stays outside what a screen reader announces.
  return (
    <>
      <span role="status">{state()}</span>
      {lagSeconds >= 1 && <span class="muted">Lag {span(lagSeconds * 1000)}</span>}
    </>
  );
}

function headingOf({ status }: RequestError): string {
  if (status === undefined) return "Lost the gateway.";
  return status === 503 ? "The gateway cannot give a complete answer." : "This view could not be loaded.";
}

/** Warns when the figures are stale or incomplete. */
export function Banners<T>({ live: { answer, trouble } }: Props<T>): JSX.Element {
  const client = answer?.client;
  return (
    <div class="banners" role="alert">
      {trouble && trouble.status !== 401 && (
        <Finding tone="bad">
          <strong>{headingOf(trouble)}</strong> {printable(trouble.message)}{" "}
          {client && `What you see is from ${clock(client.now, Date.now())}. `}The page keeps trying.
        </Finding>
      )}
      {client && client.missing.size > 0 && (
        <Finding tone="warn">
          <strong>Incomplete: part of the fleet is missing.</strong> Counts are lower bounds, rates cover only the rest,
          and nodes may be absent. The gateway names as missing:{" "}
          <span class="name">{printable([...client.missing].join("; "))}</span>
        </Finding>
      )}
      {client?.isFarBehind && (
        <Finding tone="warn">
          <strong>Behind: the fleet has not counted its newest exports yet.</strong> They wait in Kafka, so counts are
          lower bounds until it has caught up.
        </Finding>
      )}
      {client?.truncated && (
        <Finding tone="warn">
          <strong>Incomplete: there are more series than one answer holds.</strong> The smallest are left out. Choose a
          cluster, a node or an action to see them.
        </Finding>
      )}
    </div>
  );
}
