import { stringify } from "yaml";
import { rules } from "./alerts.ts";
import { causes } from "./dashboards/causes.ts";
import { cluster } from "./dashboards/cluster.ts";
import { health } from "./dashboards/health.ts";
import { items } from "./dashboards/items.ts";
import { node } from "./dashboards/node.ts";
import { pipeline } from "./dashboards/pipeline.ts";
import { searches } from "./dashboards/searches.ts";
import { dashboardOf } from "./panels.ts";

const NOTICE = "# `npm run generate` writes this file from deploy/monitoring/src/alerts.ts.";

/** The text of each generated file, by its path in the repository. */
export const files: Record<string, string> = {
  "deploy/prometheus/alerts.yml": `${NOTICE}\n${stringify(rules, { lineWidth: 0 })}`,
  ...Object.fromEntries(
    [cluster, causes, node, items, searches, health, pipeline].map((board) => [
      `deploy/grafana/${board.name}.json`,
      `${JSON.stringify(dashboardOf(board), null, 2)}\n`,
    ]),
  ),
};
