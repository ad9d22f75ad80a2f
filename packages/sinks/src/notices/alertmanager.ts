// Alertmanager knows an alert by its labels alone, keeps it in memory only, and resolves it when `endsAt` has passed.
import type { Batch, Incident, IncidentIdentity, IncidentRecord, Log } from "@outturn/model";
import { Endpoint } from "../endpoint.ts";
import type { AlertmanagerSettings } from "../settings.ts";
import type { Sink } from "../sink.ts";
import { NoticePoster } from "./poster.ts";
import { factsOf, headlineOf, withWholeLink } from "./words.ts";

const PATH = "/api/v2/alerts";
const NOTICES_IN_A_REQUEST = 64;
const MINUTE_MS = 60_000;

/** How long an alert lasts unless it is repeated. A restart or a hand-over of the gateway must not resolve it. */
const LEASE_MS = 15 * MINUTE_MS;
/** Alertmanager ignores an earlier end that is in its future, so ends are dated back, for a clock that is behind. */
const SKEW_MS = 10_000;
/** A repeat this old is followed by a newer one or by the close. It would only fire again what has been resolved. */
const STALE_MS = 3 * MINUTE_MS;
/**
 * Alertmanager tells nobody of an alert that is resolved as soon as it fires, as in a backlog. So an incident whose
 * opening comes late is not resolved for the next minute. It gets a short lease, and ends with that if it has closed.
 */
const LATE = { afterMs: MINUTE_MS, forMs: MINUTE_MS, leaseMs: 3 * MINUTE_MS };

interface Alert {
  readonly labels: Readonly<Record<string, string>>;
  readonly annotations: Readonly<Record<string, string>>;
  readonly startsAt: string;
  readonly endsAt: string;
}

/** The incident's id is no label, so that the two gateways of a pair raise one alert. */
function alertOf(incident: Incident, { cause, severity, subject, at_node }: IncidentIdentity, end: number): Alert {
  const { id, cluster, since, runbook } = incident;
  const place = { ...(subject && { subject }), ...(at_node && { at_node }) };
  return {
    labels: { alertname: "OutturnIncident", job: cluster, cluster, cause, severity, ...place },
    annotations: {
      summary: headlineOf(incident),
      description: factsOf(incident).join("\n"),
      runbook_url: runbook,
      incident: id,
    },
    startsAt: since,
    endsAt: new Date(Math.max(end, Date.parse(since))).toISOString(),
  };
}

/** Alertmanager tells nobody of a new annotation, so each index or client that an incident spread to is an alert too. */
function alertsOf(incident: Incident, identity: IncidentIdentity, end: number): Alert[] {
  const alert = alertOf(incident, identity, end);
  const { spread = [] } = incident;
  return [alert, ...spread.map((name) => ({ ...alert, labels: { ...alert.labels, spread_to: name } }))];
}

export class AlertmanagerSink implements Sink {
  readonly onlyIncidents = true;
  readonly repeatsIncidents = true;
  readonly #gatewayUrl: string | undefined;
  readonly #endpoint: Endpoint;
  readonly #poster: NoticePoster;
  /** When each late opening of the last minute was sent, by the incident's id. */
  readonly #lateOpenings = new Map<string, number>();

  constructor(settings: AlertmanagerSettings, log: Log, gatewayUrl: string | undefined) {
    const url = new URL(settings.url);
    const prefix = url.pathname.replace(/\/+$/, "");
    url.pathname = prefix.endsWith(PATH) ? prefix : prefix + PATH;
    this.#gatewayUrl = gatewayUrl;
    this.#endpoint = new Endpoint({ ...settings, url: url.href }, PATH, log);
    this.#poster = new NoticePoster(this.#endpoint, settings.retryStatuses, NOTICES_IN_A_REQUEST);
  }

  send(batch: Batch, signal: AbortSignal, now: number = Date.now()): Promise<void> {
    for (const [id, sentAt] of this.#lateOpenings) {
      if (Math.abs(now - sentAt) > LATE.forMs) this.#lateOpenings.delete(id);
    }
    // A list that turns out empty is posted too, since a send that resolves says that the receiver works.
    return this.#poster.send(batch, (notices) => notices.flatMap((notice) => this.#alertsOf(notice, now)), signal);
  }

  async check(signal: AbortSignal): Promise<void> {
    const answer = await this.#poster.post([], signal);
    if (!answer.ok) throw new Error(this.#endpoint.describe(answer));
  }

  close(): Promise<void> {
    return this.#endpoint.close();
  }

  #alertsOf(record: IncidentRecord, now: number): Alert[] {
    const { notice, previous } = record;
    const incident = withWholeLink(record.incident, this.#gatewayUrl);
    const ageMs = now - Date.parse(record.time);
    if (notice === "ongoing" && ageMs > STALE_MS) return [];
    if (notice === "opened" && ageMs > LATE.afterMs) this.#lateOpenings.set(incident.id, now);
    const isLate = this.#lateOpenings.has(incident.id);
    const past = Math.min(now - SKEW_MS, Date.parse(incident.until ?? record.time));
    if (notice === "closed" && !isLate) return alertsOf(incident, incident, past);
    const firing = alertsOf(incident, incident, now + (isLate ? LATE.leaseMs : LEASE_MS));
    if (!previous) return firing;
    const replaced = {
      ...incident,
      summary: `Not over, but replaced by a ${incident.severity} alert: ${incident.summary}`,
    };
    return [...firing, ...alertsOf(replaced, previous, past)];
  }
}
