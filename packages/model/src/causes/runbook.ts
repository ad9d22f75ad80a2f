// The runbook, from which docs/guides/runbook.md and the gateway's /runbook are both made. Its texts use no Markdown
// but backticks.
import { CAUSES, type CauseEntry } from "./catalogue.ts";
import { describeCause } from "./describe.ts";

type Advice = Pick<CauseEntry, "sentence" | "next" | "meaning" | "remedy">;

/** For the Prometheus alerts that stand for no single cause. */
const ALERT_ADVICE = {
  failure_share: {
    sentence: "A share of an action's requests, or of an index's items, fails",
    next: "Open the console's first screen, or run `outturn top`",
    meaning:
      "The alert measures how much fails while its cluster has an incident, and lists the most frequent reasons.",
    remedy: "Follow the section of that incident's cause.",
  },
  sink_dropping: {
    sentence: "A sink has lost records",
    next: "Read its last error in GET /api/sinks",
    meaning: "Its receiver refused them for good, its backlog overflowed or was damaged, or it was removed or renamed.",
    remedy: "Mend what the receiver objects to, or add the status to `retryStatuses`. The gateway's totals stay exact.",
  },
  exports_refused: {
    sentence: "A gateway keeps refusing exports",
    next: "Read the gateway's log, which names the reason",
    meaning: "Senders have a wrong token, send what cannot be read, or send more than the gateway can take.",
    remedy: "Mend the sender, or give the gateway disk and CPU. Sidecars send totals, so they catch up by themselves.",
  },
  gateway_absent: {
    sentence: "No gateway writes to Prometheus",
    next: "Ask the gateway for GET /readyz, and then for GET /api/sinks",
    meaning: "The gateway is down, or cannot write. Meanwhile no other alert can fire.",
    remedy:
      "Start it on the same data folder. If it runs, check its sink's URL and that Prometheus takes remote write.",
  },
  replica_absent: {
    sentence: "One gateway of a pair has stopped writing to Prometheus",
    next: "Ask that gateway for GET /readyz, and then for GET /api/sinks",
    meaning: "The other gateway still counts everything, with no spare.",
    remedy: "Start it again. It catches up from the nodes that are still running.",
  },
  fleet_incomplete: {
    sentence: "A fleet does not serve all of its partitions",
    next: "Read the logs of the fleet's gateways",
    meaning: "Kafka is away, or no gateway can take the partitions. Their nodes' failures open no incident.",
    remedy: "Bring back Kafka's brokers, and start a gateway that has room on its disk.",
  },
  fleet_lagging: {
    sentence: "Messages wait in a partition of a fleet's topic",
    next: "Look at the CPU of the gateway that the series `outturn_fleet_lag` names",
    meaning: "Exports arrive faster than that gateway counts them, so counts and incidents are late.",
    remedy: "Add gateways, up to the number of partitions, before the topic's retention deletes what waits.",
  },
} as const satisfies Record<string, Advice>;

export type RunbookAnchor = keyof typeof CAUSES | keyof typeof ALERT_ADVICE;

export interface RunbookSection {
  readonly anchor: string;
  readonly paragraphs: readonly string[];
}

export interface RunbookPart {
  readonly title: string;
  readonly sections: readonly RunbookSection[];
}

function sectionOf(anchor: string, { sentence, next, meaning, remedy }: Advice): RunbookSection {
  const step = /^[A-Z]{3,6} /.test(next) ? next.replace(/^(\S+ \S+?)(?=, |$)/, "`$1`") : next;
  return { anchor, paragraphs: [`${sentence}. ${meaning}`, `First: ${step}.`, `Then: ${remedy}`] };
}

export function runbook(): RunbookPart[] {
  const ofCauses = Object.entries(CAUSES).map(([cause, entry]) => {
    const subject = cause === "slow" ? undefined : "SUBJECT";
    const { summary, next } = describeCause(cause, { subject, index: "INDEX", node: "NODE" });
    return sectionOf(cause, { ...entry, sentence: summary, next });
  });
  const ofAlerts = Object.entries(ALERT_ADVICE).map(([anchor, advice]) => sectionOf(anchor, advice));
  return [
    { title: "Incidents", sections: ofCauses },
    { title: "Other Prometheus alerts", sections: ofAlerts },
  ];
}
