import type { Incident, IncidentNotice } from "@outturn/model";
import { factsOf, headlineOf } from "./words.ts";

/** A message may have 50 blocks and 40,000 characters of text, and a block 3,000. */
export const NOTICES_IN_A_MESSAGE = 10;
const LONGEST_BLOCK = 3000;

type Notice = Incident & { readonly notice: IncidentNotice };

/** Slack reads links and mentions between angle brackets. */
function escaped(text: string): string {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

function textOf(incident: Notice): string {
  const severity = incident.severity.toUpperCase();
  const state = { opened: severity, ongoing: severity, graver: `UPDATED, ${severity}`, closed: "CLOSED" };
  const lines = [`[${state[incident.notice]}] ${headlineOf(incident)}`, ...factsOf(incident)];
  // Chats that copy Slack's webhooks take a bare @channel for a mention. A word joiner stops that, and cannot be seen.
  const text = escaped(lines.join("\n")).replace(/@(?=(?:channel|here|everyone|all)\b)/gi, "@\u2060");
  if (text.length <= LONGEST_BLOCK) return text;
  return `${text.slice(0, LONGEST_BLOCK - 1).replace(/&\w*$|[\ud800-\udbff]$/, "")}…`;
}

function blocksOf(incident: Notice): object[] {
  const section = { type: "section", text: { type: "plain_text", text: textOf(incident), emoji: false } };
  if (incident.runbook.startsWith("/")) return [section];
  const link = `<${escaped(incident.runbook).replaceAll("|", "%7C")}|Runbook>`;
  return [section, { type: "context", elements: [{ type: "mrkdwn", text: link, verbatim: true }] }];
}

/** Names from traffic appear only where Slack reads no markup. `text` is what a phone's notification shows. */
export function slackMessageOf(notices: readonly Notice[]): object {
  return {
    text: notices.map(textOf).join("\n\n"),
    mrkdwn: false,
    unfurl_links: false,
    unfurl_media: false,
    blocks: notices.flatMap(blocksOf),
  };
}
