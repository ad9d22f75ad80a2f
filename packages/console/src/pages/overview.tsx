import { ERROR_OUTCOMES, printable } from "@outturn/model";
import type { JSX } from "preact";
import type { CountRow } from "../api/query.ts";
import { needed } from "../api/system-status.ts";
import { Card, Finding } from "../parts/card.tsx";
import { FailureSentence, FailureTable } from "../parts/failures.tsx";
import { Icon } from "../parts/marks.tsx";
import { OutlierSentence } from "../parts/outlier.tsx";
import { RateCard } from "../parts/rate-card.tsx";
import type { Failure } from "../rules/failures.ts";
import { type Notice, noticesOf } from "../rules/notices.ts";
import { QUIET_MS } from "../rules/onset.ts";
import { type Outlier, oneForEachNode, outliersOf } from "../rules/outliers.ts";
import { ratesOf } from "../rules/rates.ts";
import type { ByLevel } from "../rules/traffic.ts";
import { type Loader, useShown } from "../shown.ts";
import { linkTo, WINDOWS } from "../view.ts";
import { failureLoader, loadOutcomes, loadTraffic } from "./load-traffic.ts";
import { Welcome } from "./welcome.tsx";

const OUTLIERS_NAMED = 2;
/** Charts stack the gravest outcome at the bottom. */
const GRAVITY = { server_error: 0, rejected: 1, client_error: 2 };
const ERROR_LAYERS = ERROR_OUTCOMES.toSorted((a, b) => GRAVITY[a] - GRAVITY[b]);

interface Props {
  readonly outcomes: ByLevel<readonly CountRow[]>;
  readonly failures: readonly Failure[];
  readonly outliers: readonly Outlier[];
  readonly notices: readonly Notice[];
}

export const loadOverview: Loader = (view) => {
  const loadFailures = failureLoader(view);
  return async (client, loadingSystem) => {
    const [traffic, outcomes, system] = await Promise.all([
      loadTraffic(client, view),
      loadOutcomes(client, view),
      loadingSystem,
    ]);
    if (isIdle(outcomes) && needed(system.nodes).length === 0) return <Welcome />;
    return (
      <Overview
        outcomes={outcomes}
        failures={await loadFailures(client, traffic)}
        outliers={oneForEachNode(outliersOf(traffic))}
        notices={noticesOf(system, view.filters)}
      />
    );
  };
};

function isIdle({ requests, items }: Props["outcomes"]): boolean {
  return requests.length + items.length === 0;
}

/** "Nothing is failing" is said only when it is known. */
function Calm({ idle }: { readonly idle: boolean }): JSX.Element {
  const { view, incomplete, stale } = useShown();
  const filtered = Object.keys(view.filters).length > 0;
  const words = (): string => {
    if (stale) return "Nothing was failing at the last answer";
    if (incomplete) return "No failure in the part that is known";
    if (idle) return `No ${filtered ? "such " : ""}traffic in the last ${WINDOWS[view.window].words}`;
    return filtered ? "Nothing that fits the filters is failing now" : "No request or item is failing now";
  };
  return <p class="lead">{words()}</p>;
}

function Summary({ outcomes, failures: [worst], outliers, notices }: Props): JSX.Element {
  const { view, incomplete, stale } = useShown();
  const idle = isIdle(outcomes);
  const isSure = !idle && !incomplete && !stale && notices.length + outliers.length === 0;
  const gravity = worst?.outcome === "client_error" ? "warn" : "bad";
  return (
    <Finding tone={worst?.ongoing ? gravity : isSure ? "good" : "idle"}>
      {worst?.ongoing ? <FailureSentence failure={worst} /> : <Calm idle={idle} />}
      {notices.length + outliers.length > 0 && (
        <ul class="notices">
          {outliers.slice(0, OUTLIERS_NAMED).map((outlier) => (
            <li key={`${outlier.cluster}/${outlier.node}`}>
              <Icon tone="warn" />
              <span>
                <OutlierSentence outlier={outlier} /> <a href={linkTo(view, { page: "nodes" })}>Compare nodes</a>
              </span>
            </li>
          ))}
          {notices.map(({ page, grave, text }) => (
            <li key={page + grave}>
              <Icon tone={grave ? "bad" : "warn"} />
              <a href={linkTo(view, { page, node: undefined })}>{printable(text)}</a>
            </li>
          ))}
        </ul>
      )}
    </Finding>
  );
}

function Overview(props: Props): JSX.Element {
  const { outcomes, failures } = props;
  const { filters } = useShown().view;
  const stopped = failures.filter(({ ongoing }) => !ongoing);
  const anyIndex = filters.index === undefined ? "" : ", to any index";
  return (
    <>
      <Summary {...props} />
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
