// One incident, as the gateway tells it.
import { type Incident, printable } from "@outturn/model";
import type { JSX } from "preact";
import { count, percent, span } from "../format.ts";
import { countsLink, runbookLink } from "../incident-links.ts";
import { useShown } from "../shown.ts";
import { Mark, SEVERITY_TONES } from "./marks.tsx";
import { Clock, Name, Total } from "./text.tsx";

const MOST_NAMED = 3;
/** A next step that begins with a request to the engine, and the words after it. */
const REQUEST = /^((?:GET|PUT|POST|DELETE) \S*[^\s,])(.*)$/s;

type Props = { readonly incident: Incident };

function Names({ label, names }: { readonly label: string; readonly names: readonly string[] }): JSX.Element | null {
  if (names.length === 0) return null;
  // In the order of their names, or near-equal counts would shuffle them at every refresh.
  const named = names.slice(0, MOST_NAMED).sort();
  return (
    <li class={label}>
      <span class="muted">{label}</span>{" "}
      {named.map((name, i) => (
        <span key={name}>
          {i > 0 && ", "}
          <Name text={name} />
        </span>
      ))}
      {names.length > MOST_NAMED && (
        <span title={printable(names.slice(MOST_NAMED).join(", "))}> and {names.length - MOST_NAMED} more</span>
      )}
    </li>
  );
}

function Facts({ incident: { cluster, at_node, via, indices, clients, since, until } }: Props): JSX.Element {
  const { now, manyClusters } = useShown();
  return (
    <ul class="facts">
      <Names label="cluster" names={manyClusters ? [cluster] : []} />
      <Names label="on" names={at_node === null ? [] : [at_node]} />
      <Names label="via" names={via} />
      <li>
        <span class="muted">since</span> <Clock time={since} /> (
        {span((until === null ? now : Date.parse(until)) - Date.parse(since))})
      </li>
      <Names label="in" names={indices} />
      <Names label="from" names={clients} />
    </ul>
  );
}

function Consequences({ incident }: Props): JSX.Element | null {
  const { now } = useShown();
  if (incident.folded.length === 0) return null;
  return (
    <p>
      <span class="muted">With it:</span>{" "}
      {incident.folded.map((part, i) => (
        <span key={`${part.cause} ${part.subject} ${part.at_node}`}>
          {i > 0 && " · "}
          <a href={countsLink(incident, part, now)}>{printable(part.summary)}</a>
          {part.count > 0 && ` (${count(part.count)})`}
        </span>
      ))}
    </p>
  );
}

function Next({ incident }: Props): JSX.Element {
  const { now } = useShown();
  const next = printable(incident.next);
  const [, request, words = next] = REQUEST.exec(next) ?? [];
  return (
    <p class="next">
      <span>
        <b>Next:</b> {request && <code>{request}</code>}
        {words}
      </span>{" "}
      <a href={runbookLink(incident)}>Runbook</a> <a href={countsLink(incident, incident, now)}>Counts</a>
    </p>
  );
}

/** An open one is an item of a list. A closed one unfolds inside its own. */
export function IncidentCard({ incident }: Props): JSX.Element {
  const { severity, cause, at_node, summary, detail, share, count: failed, state } = incident;
  const tone = state === "open" ? SEVERITY_TONES[severity] : "idle";
  const Box = state === "open" ? "li" : "div";
  return (
    <Box class={`incident ${tone}`} data-cause={cause} data-at-node={at_node} data-severity={severity}>
      <Mark tone={tone}>{severity}</Mark>
      <div class="story">
        <p class="lead">{printable(summary)}</p>
        <Facts incident={incident} />
        {detail && <p>{printable(detail)}</p>}
        <Consequences incident={incident} />
        <Next incident={incident} />
      </div>
      {failed > 0 && (
        <p class="share">
          {share !== null && <strong>{percent(share)}</strong>}{" "}
          <span class="muted">
            <Total value={failed} /> failed
          </span>
        </p>
      )}
    </Box>
  );
}
