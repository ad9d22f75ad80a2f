// The generated parts of docs/causes.md, which says how a cause is recognised, and of the runbook, which says what to do.
import { CAUSES, FAILURE_CAUSES } from "../dist/model/causes/catalogue.js";
import { PATTERNS } from "../dist/model/causes/patterns.js";
import { runbook } from "../dist/model/causes/runbook.js";

function cellsOf([cause, { subject = "", severity, usual }]) {
  return [`[\`${cause}\`](guides/runbook.md#${cause})`, subject, usual ? "usual" : severity];
}

function typesOf([cause]) {
  const types = new Set(PATTERNS[cause]?.flatMap(({ types }) => types.split(" ")));
  return [...types].map((type) => `\`${type}\``).join(", ");
}

function table(heads, rows) {
  const line = (cells) => `| ${cells.join(" | ")} |`;
  return [line(heads), `|${"---|".repeat(heads.length)}`, ...rows.map(line)].join("\n");
}

export function causesReference() {
  const heads = ["`cause`", "`subject`", "severity"];
  const ofFailures = Object.entries(FAILURE_CAUSES).map((entry) => [...cellsOf(entry), typesOf(entry)]);
  const ofIncidents = Object.entries(CAUSES).filter(([cause]) => !(cause in FAILURE_CAUSES));
  return [
    "## The causes of failures",
    "Each links to what it means and how to mend it. One with no error type is told by the status or the connection.",
    table([...heads, "error types"], ofFailures),
    "## The causes that only incidents have",
    table(heads, ofIncidents.map(cellsOf)),
  ].join("\n\n");
}

export function runbookSections() {
  return runbook()
    .flatMap(({ title, sections }) => [
      `## ${title}`,
      ...sections.flatMap(({ anchor, paragraphs }) => [`### ${anchor}`, ...paragraphs]),
    ])
    .join("\n\n");
}
