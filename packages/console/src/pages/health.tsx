import { type AccessResponse, type HealthLogs, literalPattern } from "@outturn/model";
import type { JSX } from "preact";
import type { ApiClient, QueryParameters } from "../api/client.ts";
import { needed } from "../api/system-status.ts";
import { Card, type Column, Table } from "../parts/card.tsx";
import { CheckNow } from "../parts/check-now.tsx";
import { HealthLog } from "../parts/health-log.tsx";
import { INDICATOR_TONES, Mark } from "../parts/marks.tsx";
import { Clock, Name, NodeName } from "../parts/text.tsx";
import { Timeline } from "../parts/timeline.tsx";
import {
  type Grid,
  gridsOf,
  type HealthHistory,
  type LatestEntry,
  lanesOf,
  periodOf,
  troublesOf,
} from "../rules/health.ts";
import { type Loader, useEngineFault, useShown } from "../shown.ts";
import { linkTo, passes } from "../view.ts";

const LOG_PAGE = "25";
/** The most that the gateway gives at once. */
const TIMELINE_ENTRIES = "1000";

function loadLog(client: ApiClient, parameters: QueryParameters): Promise<HealthLogs> {
  return client.get("api/health/logs", parameters);
}

/** Where a period has more checks than one answer holds, its older part shows the ones that were not green. */
async function loadHistory(client: ApiClient, scope: QueryParameters): Promise<HealthHistory> {
  const { healthStatus: newest, next } = await loadLog(client, { ...scope, limit: TIMELINE_ENTRIES });
  const oldest = newest.at(-1)?.timestamp;
  if (next === null || !oldest) return { entries: newest, wholeFrom: 0 };
  const older = await loadLog(client, { ...scope, to: oldest, indicator: "YELLOW,RED", limit: TIMELINE_ENTRIES });
  return { entries: [...newest, ...older.healthStatus], wholeFrom: Date.parse(oldest) };
}

export const loadHealth: Loader = (view) => async (client, system) => {
  const { filters } = view;
  const { cluster, node, plugin, indicator, after } = filters;
  const [{ permissions }, { health }] = await Promise.all([client.get<AccessResponse>("api/access"), system]);
  const latest = needed(health).filter((entry) =>
    passes(filters, { cluster: entry.cluster, node: entry.nodeId, plugin: entry.pluginId }),
  );
  // The gateway's clock is known only to the second, and a check of this very second must not be left out.
  const period = periodOf(view, client.now + 1000);
  const scope = {
    cluster: cluster && literalPattern(cluster),
    node,
    plugin,
    from: String(period.from),
    to: filters.to && String(period.to),
  };
  const [logged, log] = await Promise.all([
    loadHistory(client, scope),
    loadLog(client, { ...scope, indicator, after, limit: LOG_PAGE }),
  ]);
  return (
    <>
      <Card
        title="Now"
        hint="The latest check of each plugin on each node"
        actions={<CheckNow allowed={permissions.includes("operate")} />}
      >
        {latest.length === 0 && <p class="nothing">No check has been reported.</p>}
        {gridsOf(latest).map((grid) => (
          <PluginGrid key={grid.cluster} grid={grid} />
        ))}
      </Card>
      <Timeline lanes={lanesOf(logged, latest, period)} period={period} wholeFrom={logged.wholeFrom} />
      <HealthLog log={log} period={period} />
    </>
  );
};

function Cell({ entry }: { readonly entry: LatestEntry | undefined }): JSX.Element {
  const { view } = useShown();
  const faultOf = useEngineFault();
  if (!entry) return <span class="muted">–</span>;
  const { cluster, nodeId: node, pluginId: plugin, indicator, since, responseMessage, responseDescription } = entry;
  const fault = indicator === "GREEN" && faultOf(cluster, node);
  if (fault) {
    return (
      <a class="cell idle" href={linkTo(view, { cluster, node, plugin })}>
        <Mark tone="idle">not known</Mark>
        <small>engine {fault}</small>
      </a>
    );
  }
  return (
    <a class={`cell ${INDICATOR_TONES[indicator]}`} href={linkTo(view, { cluster, node, plugin })}>
      <Mark tone={INDICATOR_TONES[indicator]}>{indicator}</Mark>
      <small>
        since <Clock time={since} />
      </small>
      {indicator !== "GREEN" && (
        <small>
          <Name text={troublesOf(entry).join(", ") || responseDescription || responseMessage} />
        </small>
      )}
    </a>
  );
}

function PluginGrid({ grid: { cluster, plugins, nodes } }: { readonly grid: Grid }): JSX.Element {
  const columns: Column<Grid["nodes"][number]>[] = [
    { title: <Name text={cluster} to={{ cluster }} />, cell: ({ node }) => <NodeName cluster={cluster} node={node} /> },
    ...plugins.map((plugin) => ({
      title: <Name text={plugin} to={{ plugin }} />,
      cell: ({ entries }: Grid["nodes"][number]) => <Cell entry={entries.get(plugin)} />,
    })),
  ];
  return (
    <div class="grid">
      <Table label={`Health of ${cluster}`} columns={columns} rows={nodes} idOf={({ node }) => node} empty="" />
    </div>
  );
}
