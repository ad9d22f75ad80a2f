import { type HealthAnswer, INDICATORS, messageOf, printable } from "@outturn/model";
import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { ApiClient } from "../api/client.ts";
import { clock } from "../format.ts";
import { useShown } from "../shown.ts";

/** The gateway waits for the slowest node, for as long as its settings say. */
const TIMEOUT_MS = 120_000;

async function check(token: string | undefined): Promise<string> {
  const client = new ApiClient(token);
  try {
    const answer = await client.post<HealthAnswer>("api/health/liveness", { triggerType: "Manual" }, TIMEOUT_MS);
    const tally = INDICATORS.map(
      (colour) => `${answer.healthStatus.filter(({ indicator }) => indicator === colour).length} ${colour}`,
    );
    const reach = client.missing.size > 0 ? "only part of the fleet" : "all nodes";
    return `Checked ${reach} at ${clock(client.now, client.now)}: ${tally.join(", ")}.`;
  } catch (error) {
    return `The check failed. ${printable(messageOf(error))}`;
  }
}

export function CheckNow({ allowed }: { readonly allowed: boolean }): JSX.Element {
  const { token, refresh } = useShown();
  const [{ running, said }, setState] = useState({ running: false, said: "" });
  const run = async (): Promise<void> => {
    if (running) return;
    setState({ running: true, said: "Asking every node…" });
    setState({ running: false, said: await check(token) });
    refresh();
  };
  return (
    <>
      <span role="status" class="muted">
        {allowed ? said : "Sign in with the operate token to run checks."}
      </span>
      <button type="button" class="primary" disabled={!allowed} aria-disabled={running || !allowed} onClick={run}>
        Check now
      </button>
    </>
  );
}
