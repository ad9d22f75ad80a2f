import type { Attributes, MetricDescription, SeriesValue, Snapshot } from "@outturn/model";
import type { Pages } from "../series.ts";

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
export async function* withTargetInfo(snapshot: Snapshot, infos: SeriesValue[] = []): Pages {
  const seen = new Map<string, Set<string | undefined>>();
  let last: SeriesValue | undefined;
  for await (const page of snapshot.series()) {
    for (const series of page) {
      if (series.node === last?.node && series.cluster === last?.cluster) continue;
      seen.set(series.cluster, (seen.get(series.cluster) ?? new Set()).add(series.node));
      last = series;
    }
    yield page;
  }
  for (const { cluster, node, resource } of snapshot.nodes) {
    if (!seen.get(cluster)?.has(node)) continue;
    infos.push({ metric: TARGET_INFO, type: "gauge", cluster, node, attributes: attributesOf(resource), value: 1 });
  }
  yield infos;
}
