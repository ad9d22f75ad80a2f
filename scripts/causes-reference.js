// The generated part of docs/causes.md: the table of causes, and the runbook.
import { CAUSES, FAILURE_CAUSES } from "../dist/model/causes/catalogue.js";
import { describeCause } from "../dist/model/causes/describe.js";
import { PATTERNS } from "../dist/model/causes/patterns.js";

const PLACEHOLDERS = { subject: "SUBJECT", index: "INDEX", node: "NODE" };

function row([cause, { meaning, subject = "", severity, usual }]) {
  return `| [\`${cause}\`](#${cause}) | ${meaning} | ${subject} | ${usual ? "usual" : severity} |`;
}

function table(entries) {
  return ["| `cause` | when | `subject` | severity |", "|---|---|---|---|", ...entries.map(row)].join("\n");
}

function section([cause, { meaning, remedy }]) {
  const { summary, next } = describeCause(cause, PLACEHOLDERS);
  const types = new Set(PATTERNS[cause]?.flatMap(({ types }) => types.split(" ")));
  const lines = [
    `- Shown as: ${summary}.`,
    `- First step: ${/^[A-Z]{3,6} /.test(next) ? `\`${next}\`` : next}.`,
    ...(types.size > 0 ? [`- Read from: ${[...types].map((type) => `\`${type}\``).join(", ")}.`] : []),
  ];
  return `### ${cause}\n\n${meaning} ${remedy}\n\n${lines.join("\n")}`;
}

export function causesReference() {
  const ofIncidents = Object.entries(CAUSES).filter(([cause]) => !(cause in FAILURE_CAUSES));
  return [
    `## The causes of failures\n\n${table(Object.entries(FAILURE_CAUSES))}`,
    ...(ofIncidents.length > 0 ? [`## The causes that only incidents have\n\n${table(ofIncidents)}`] : []),
    "## Runbook",
    ...Object.entries(CAUSES).map(section),
  ].join("\n\n");
}
