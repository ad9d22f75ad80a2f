import type { JSX } from "preact";
import { clock } from "../format.ts";
import type { Period, StatusSpan, TimelineRow } from "../rules/health.ts";
import { useEngineFault, useShown } from "../shown.ts";
import { Card, type Column, Table } from "./card.tsx";
import { INDICATOR_TONES, type Tone } from "./marks.tsx";
import { Clock, Name, NodeName } from "./text.tsx";

/** The most spans that are described to a screen reader. */
const SPELLS_TOLD = 5;

interface Props {
  readonly lanes: readonly TimelineRow[];
  readonly period: Period;
  readonly wholeFrom: number;
}

export function Timeline({ lanes, period, wholeFrom }: Props): JSX.Element {
  const { now } = useShown();
  const faultOf = useEngineFault();
  // The last check of an engine that is lost says nothing of the time since.
  const toneOf = ({ entry }: TimelineRow, { indicator, to }: StatusSpan): Tone =>
    indicator === "GREEN" && to >= now && faultOf(entry.cluster, entry.nodeId) ? "idle" : INDICATOR_TONES[indicator];
  const part = (length: number): string => `${(100 * length) / (period.to - period.from)}%`;
  const words = ({ indicator, from, to }: StatusSpan): string =>
    `${indicator} from ${clock(from, now)} to ${clock(to, now)}`;
  const columns: Column<TimelineRow>[] = [
    { title: "Node", cell: ({ entry }) => <NodeName cluster={entry.cluster} node={entry.nodeId} /> },
    { title: "Plugin", cell: ({ entry }) => <Name text={entry.pluginId} to={{ plugin: entry.pluginId }} /> },
    {
      class: "wide",
      title: (
        <span class="ruler">
          <Clock time={period.from} /> <Clock time={period.to} />
        </span>
      ),
      cell: (lane) => (
        <span class="lane" role="img" aria-label={lane.spells.slice(-SPELLS_TOLD).map(words).join(", ")}>
          {lane.spells.map((spell, i) => (
            <span
              key={i}
              class={toneOf(lane, spell)}
              title={words(spell)}
              style={{ right: part(period.to - spell.to), width: part(spell.to - spell.from) }}
            />
          ))}
        </span>
      ),
    },
  ];
  const sparse =
    wholeFrom > 0 && ` Before ${clock(wholeFrom, now)} there are too many checks to show all: choose a node.`;
  return (
    <Card title="Timeline" hint={<>GREEN is a thin line, YELLOW a hatched bar, RED a tall one.{sparse}</>}>
      <div class="timeline">
        <Table
          label="Health over time"
          columns={columns}
          rows={lanes}
          idOf={({ id }) => id}
          empty="No check in this period."
        />
      </div>
    </Card>
  );
}
