import { ERROR_OUTCOMES } from "@outturn/model";
import type { JSX } from "preact";
import type { CountRow } from "../api/query.ts";
import { needed } from "../api/system-status.ts";
import { Card } from "../parts/card.tsx";
import { FailureTable } from "../parts/failures.tsx";
import { RateCard } from "../parts/rate-card.tsx";
import type { Failure } from "../rules/failures.ts";
import { QUIET_MS } from "../rules/onset.ts";
import { ratesOf } from "../rules/rates.ts";
import type { ByLevel } from "../rules/traffic.ts";
import { type Loader, useShown } from "../shown.ts";
import { failureLoader, loadOutcomes, loadTraffic } from "./load-traffic.ts";
import { loadWelcome } from "./welcome.tsx";

/** Charts stack the gravest outcome at the bottom. */
const GRAVITY = { server_error: 0, rejected: 1, client_error: 2 };
const ERROR_LAYERS = ERROR_OUTCOMES.toSorted((a, b) => GRAVITY[a] - GRAVITY[b]);

interface Props {
  readonly outcomes: ByLevel<readonly CountRow[]>;
  readonly failures: readonly Failure[];
}

export const loadOverview: Loader = (view) => {
  const loadFailures = failureLoader(view);
  return async (client, loadingSystem) => {
    const [traffic, outcomes, system] = await Promise.all([
      loadTraffic(client, view),
      loadOutcomes(client, view),
      loadingSystem,
    ]);
    const isIdle = outcomes.requests.length + outcomes.items.length === 0;
    if (isIdle && needed(system.nodes).length === 0) return loadWelcome(client);
    return <Overview outcomes={outcomes} failures={await loadFailures(client, traffic)} />;
  };
};

function Overview({ outcomes, failures }: Props): JSX.Element {
  const { filters } = useShown().view;
  const stopped = failures.filter(({ ongoing }) => !ongoing);
  const anyIndex = filters.index === undefined ? "" : ", to any index";
  return (
    <>
      <div class="rates">
        <RateCard
          title="Failed requests"
          hint={`Answered with an error${anyIndex}`}
          kind="requests"
          rates={ratesOf(outcomes.requests, ERROR_LAYERS, filters)}
        />
        <RateCard
          title="Failed items"
          hint="Documents, in bulks or alone"
          kind="items"
          rates={ratesOf(outcomes.items, ERROR_LAYERS, filters)}
        />
        <RateCard
          title="Hidden in 200s"
          hint={`OK outside, a failure inside${anyIndex}`}
          kind="requests"
          // An item's reason is not its request's, so to filter by it here would show that nothing is hidden.
          rates={ratesOf(outcomes.requests, ["partial"], {})}
        />
      </div>
      <Card
        title="Failing now"
        hint={`Seen in the last ${QUIET_MS / 1000} s, the most frequent first. Choose a name to drill down.`}
      >
        <FailureTable label="Failures now" failures={failures.filter(({ ongoing }) => ongoing)} />
      </Card>
      {stopped.length > 0 && (
        <Card title="Stopped" hint="Failed earlier in this window">
          <FailureTable label="Earlier failures" failures={stopped} />
        </Card>
      )}
    </>
  );
}
