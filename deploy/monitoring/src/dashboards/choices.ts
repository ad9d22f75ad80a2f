import { choice } from "../panels.ts";
import { SILENT } from "../promql.ts";

export const IN_CLUSTER = 'job="$cluster"';
export const ON_NODES = [IN_CLUSTER, 'instance=~"$node"'];

export const CLUSTER = choice("cluster", "job", SILENT, false);
export const NODES = choice("node", "instance", SILENT.where(IN_CLUSTER), true);
