// The first screen. The gateway decides what is wrong, and this page only shows it.
import {
  calmOf,
  type Incident,
  type IncidentsResponse,
  literalPattern,
  printable,
  someOf,
  type UsualFailure,
  usualText,
} from "@outturn/model";
import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { askForIncidents, needed } from "../api/system-status.ts";
import { plural, span } from "../format.ts";
import { Card, Finding, ShowMore } from "../parts/card.tsx";
import { IncidentCard } from "../parts/incident.tsx";
import { Icon } from "../parts/marks.tsx";
import { Ago } from "../parts/text.tsx";
import { type Notice, noticesOf } from "../rules/notices.ts";
import { type Loader, useShown } from "../shown.ts";
import { linkTo, passes } from "../view.ts";
import { loadOverview } from "./overview.tsx";
import { loadWelcome } from "./welcome.tsx";

const OPEN_AT_FIRST = 50;
const CLOSED_AT_FIRST = 10;

export const loadIncidents: Loader = (view) => {
  const loadCounts = loadOverview(view);
  const { filters } = view;
  const chosen = <T extends { readonly cluster: string }>(all: readonly T[]): T[] =>
    all.filter(({ cluster }) => passes(filters, { cluster }));
  return async (client, loadingSystem) => {
    const [system, closed] = await Promise.all([
      loadingSystem,
      askForIncidents(client, "closed", filters.cluster && literalPattern(filters.cluster)),
    ]);
    const open = needed(system.incidents);
    if (!open) {
      return (
        <>
          <WithoutIncidents notices={noticesOf(system, filters)} />
          {await loadCounts(client, loadingSystem)}
        </>
      );
    }
    const incidents = chosen(open.incidents);
    return (
      <>
        {incidents.length > 0 && <Open incidents={incidents} />}
        {incidents.length === 0 &&
          (open.clusters.length === 0 ? await loadWelcome(client) : <Calm clusters={chosen(open.clusters)} />)}
        <Usual usual={chosen(open.usual)} />
        {closed && closed.incidents.length > 0 && <Closed answer={closed} />}
      </>
    );
  };
};

function Open({ incidents }: { readonly incidents: readonly Incident[] }): JSX.Element {
  const [most, setMost] = useState(OPEN_AT_FIRST);
  return (
    <>
      <ul class="incidents" aria-label="Open incidents">
        {incidents.slice(0, most).map((incident) => (
          <IncidentCard key={incident.id} incident={incident} />
        ))}
      </ul>
      <ShowMore shown={most} of={incidents.length} onMore={setMost} />
    </>
  );
}

function Calm({ clusters }: Pick<IncidentsResponse, "clusters">): JSX.Element {
  const { view, incomplete, stale, lostEngines } = useShown();
  const calm = calmOf({ clusters, incomplete: incomplete ? ["a part"] : [] }, view.filters.cluster);
  const lost = lostEngines.filter(({ cluster }) => passes(view.filters, { cluster }));
  const live = clusters.reduce((all, cluster) => all + cluster.live, 0);
  const words = (): string => {
    if (stale) return "No incident was open at the last answer";
    if (lost.length === 0) return calm.text;
    return `No incident, but ${someOf(lost.map(({ node, state }) => `${node} is ${state}`))}`;
  };
  return (
    <Finding tone={calm.isSure && !stale && lost.length === 0 ? "good" : "idle"}>
      <p class="lead">{printable(words())}</p>
      {live > 0 && !stale && (
        <p class="muted">
          The gateway hears {plural(live, "node")} of {printable(someOf(clusters.map(({ cluster }) => cluster)))}.
        </p>
      )}
    </Finding>
  );
}

function Usual({ usual }: { readonly usual: readonly UsualFailure[] }): JSX.Element | null {
  const { view, manyClusters } = useShown();
  if (usual.length === 0) return null;
  const textOf = (one: UsualFailure): string => printable((manyClusters ? `${one.cluster}: ` : "") + usualText(one));
  return (
    <details class="card fold usual">
      <summary>
        <b>Usual:</b> <span class="muted">{usual.slice(0, 3).map(textOf).join("; ")}</span>
      </summary>
      <ul>
        <li class="muted">
          Healthy applications cause these, or <code>incidents.ignore</code> matches them. They become an incident when
          their share stays far above its past.
        </li>
        {usual.map((one) => (
          <li key={`${one.cluster} ${one.cause}`}>
            <a href={linkTo(view, { page: "causes", cluster: one.cluster, cause: one.cause })}>{textOf(one)}</a>
          </li>
        ))}
      </ul>
    </details>
  );
}

function Closed({ answer: { incidents, truncated } }: { readonly answer: IncidentsResponse }): JSX.Element {
  const [most, setMost] = useState(CLOSED_AT_FIRST);
  return (
    <Card title="Closed" hint={truncated ? "The latest first. The oldest are left out." : "The latest first"}>
      <ul class="closed" aria-label="Closed incidents">
        {incidents.slice(0, most).map((incident) => (
          <li key={incident.id}>
            <details class="fold">
              <summary>
                {printable(incident.summary)}{" "}
                <span class="muted">
                  ended <Ago time={incident.until} />, after{" "}
                  {span(Date.parse(incident.until ?? incident.since) - Date.parse(incident.since))}
                </span>
              </summary>
              <IncidentCard incident={incident} />
            </details>
          </li>
        ))}
      </ul>
      <ShowMore shown={most} of={incidents.length} onMore={setMost} />
    </Card>
  );
}

/** During an upgrade, a load balancer may pass this page's requests to a gateway of the release before. */
function WithoutIncidents({ notices }: { readonly notices: readonly Notice[] }): JSX.Element {
  const { view } = useShown();
  return (
    <Finding tone="idle">
      <p class="lead">This gateway is too old to name incidents</p>
      <p class="muted">Until it is upgraded, here are its counts of what fails.</p>
      {notices.length > 0 && (
        <ul class="notices">
          {notices.map(({ page, grave, text }) => (
            <li key={text}>
              <Icon tone={grave ? "bad" : "warn"} />
              <a href={linkTo(view, { page })}>{printable(text)}</a>
            </li>
          ))}
        </ul>
      )}
    </Finding>
  );
}
