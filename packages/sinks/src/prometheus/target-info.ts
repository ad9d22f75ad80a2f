import type { Attributes, MetricDescription, SeriesValue } from "@outturn/model";
import type { PagedSnapshot } from "../columns/paged-batch.ts";
import { byNode, clusterAt, type Lists, SeriesList } from "../columns/series-list.ts";
import { nodeKeyOf } from "../series.ts";

const TARGET_INFO = "target_info";

/** These are `job` and `instance` already. */
const IDENTIFYING = new Set(["service.name", "service.namespace", "service.instance.id"]);

const attributesByResource = new WeakMap<Attributes, Attributes>();

function attributesOf(resource: Attributes): Attributes {
  const attributes =
    attributesByResource.get(resource) ??
    Object.fromEntries(Object.entries(resource).filter(([key]) => !IDENTIFYING.has(key)));
  attributesByResource.set(resource, attributes);
  return attributes;
}

export function describeTargetInfo(
  metrics: Readonly<Record<string, MetricDescription>>,
): Record<string, MetricDescription> {
  return { ...metrics, [TARGET_INFO]: { unit: "", description: "The resource attributes of a node" } };
}

/**
 * A snapshot's series, then `target_info` for each node that had one among them, so that a filter hides both.
 * The `target_info` series are also added to `infos`.
 */
export async function* withTargetInfo(snapshot: PagedSnapshot, infos: SeriesValue[] = []): Lists {
  const seen = new Set<string>();
  const see = byNode((cluster, node) => seen.add(nodeKeyOf(cluster, node)));
  for await (const list of snapshot.lists()) {
    list.each((columns, row) => see(clusterAt(columns, row), columns.node));
    yield list;
  }
  for (const { cluster, node, resource } of snapshot.nodes) {
    if (!seen.has(nodeKeyOf(cluster, node))) continue;
    infos.push({ metric: TARGET_INFO, type: "gauge", cluster, node, attributes: attributesOf(resource), value: 1 });
  }
  yield SeriesList.of(infos);
}
