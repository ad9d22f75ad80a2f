import type { Batch, IncidentRecord, Log } from "@outturn/model";
import { Endpoint } from "../endpoint.ts";
import type { WebhookSettings } from "../settings.ts";
import type { CheckWarning, Sink } from "../sink.ts";
import { NoticePoster } from "./poster.ts";
import { NOTICES_IN_A_MESSAGE, slackMessageOf } from "./slack.ts";
import { withWholeLink } from "./words.ts";

const NOTICES_IN_A_REQUEST = 100;

export class WebhookSink implements Sink {
  readonly onlyIncidents = true;
  readonly #isSlack: boolean;
  readonly #gatewayUrl: string | undefined;
  readonly #endpoint: Endpoint;
  readonly #poster: NoticePoster;

  constructor(settings: WebhookSettings, log: Log, gatewayUrl: string | undefined) {
    this.#isSlack = settings.format === "slack";
    this.#gatewayUrl = gatewayUrl;
    this.#endpoint = new Endpoint(settings, "/", log, { isPathSecret: true });
    const most = this.#isSlack ? NOTICES_IN_A_MESSAGE : NOTICES_IN_A_REQUEST;
    this.#poster = new NoticePoster(this.#endpoint, settings.retryStatuses, most);
  }

  send(batch: Batch, signal: AbortSignal): Promise<void> {
    return this.#poster.send(batch, (notices) => this.#bodyOf(notices), signal);
  }

  /** Slack shows nothing of a message with no text, and refuses it with 400 only if the webhook exists. */
  async check(signal: AbortSignal): Promise<CheckWarning | undefined> {
    const answer = await this.#poster.post(this.#isSlack ? {} : { incidents: [] }, signal);
    if (answer.ok) return undefined;
    if (!this.#poster.isAboutBody(answer)) throw new Error(this.#endpoint.describe(answer));
    if (this.#isSlack) return undefined;
    return { warning: `${this.#endpoint.describe(answer)}, to an empty list. A chat needs format: slack.` };
  }

  close(): Promise<void> {
    return this.#endpoint.close();
  }

  #bodyOf(records: readonly IncidentRecord[]): object {
    const incidents = records.map(({ id, notice, incident, previous }) => ({
      ...withWholeLink(incident, this.#gatewayUrl),
      notice,
      notice_id: id,
      previous,
    }));
    return this.#isSlack ? slackMessageOf(incidents) : { incidents };
  }
}
