import { type JsonClient, listOf, membersOf, textOf } from "../health/json-client.ts";

const BASE = "/_plugins/_security_analytics";
const PAGE = 100;
/** The engine's `index.max_result_window`. */
const MOST_HITS = 10_000;

export interface Detector {
  readonly id: string;
  readonly logType: string;
  readonly enabled: boolean;
}

async function pluginRequest(ask: JsonClient, path: string, body?: object): Promise<Record<string, unknown>> {
  const { status, json } = await ask(BASE + path, body ? { method: "POST", body } : {});
  const answer = membersOf(json);
  const type = textOf(membersOf(answer.error).type);
  // Early releases of the plugin create their index only with its first document, so a missing index means no results.
  if (type === "index_not_found_exception") return { hits: { hits: [] }, alerts: [] };
  if (status === 200 && json !== undefined) return answer;
  throw new Error(`${path.split("?")[0]} answered ${status} ${type ?? (json === undefined ? "without JSON" : "")}`);
}

/**
 * Pages through a search, and returns what `keep` extracts from each document, by id. It throws rather than return a
 * partial result.
 */
async function everyHit<T>(
  ask: JsonClient,
  path: string,
  keep: (source: Record<string, unknown>) => T,
): Promise<Map<string, T>> {
  const found = new Map<string, T>();
  for (let from = 0; from < MOST_HITS; ) {
    const search = { query: { match_all: {} }, from, size: PAGE, sort: ["_doc"], track_total_hits: true };
    const { hits, timed_out: late, _shards: shards } = await pluginRequest(ask, path, search);
    const { total, hits: page } = membersOf(hits);
    if (!Array.isArray(page) || late || membersOf(shards).failed) throw new Error(`${path} gave no whole result`);
    for (const hit of page.map(membersOf)) found.set(String(hit._id), keep(membersOf(hit._source)));
    from += page.length;
    const expected = Number(membersOf(total).value ?? total ?? 0);
    if (found.size >= expected) return found;
    if (page.length === 0 || from >= expected) throw new Error(`${path} changed while it was read`);
  }
  throw new Error(`${path} has more than ${MOST_HITS} results`);
}

function logTypeIn(json: unknown): string {
  return textOf(json)?.toLowerCase() || "unknown";
}

export async function detectorsOf(ask: JsonClient): Promise<Detector[]> {
  const found = await everyHit(ask, "/detectors/_search", (source) => {
    const { detector_type: type, enabled } = membersOf(source.detector ?? source);
    return { logType: logTypeIn(type), enabled: enabled === true };
  });
  return Array.from(found, ([id, detector]) => ({ id, ...detector }));
}

/** The log type of each custom rule. A rule that the plugin cannot parse comes as it is stored, under `rule`. */
export async function customRulesOf(ask: JsonClient): Promise<string[]> {
  const path = "/rules/_search?pre_packaged=false";
  const category = (source: Record<string, unknown>): string =>
    logTypeIn(source.category ?? membersOf(source.rule).category);
  return [...(await everyHit(ask, path, category)).values()];
}

/** The plugin's own log types have the source `Sigma`, which it refuses for any other. */
export async function customLogTypesOf(ask: JsonClient): Promise<number> {
  const found = await everyHit(ask, "/logtype/_search", ({ source }) => source !== "Sigma");
  return [...found.values()].filter(Boolean).length;
}

/** A detector has no state of its own: one whose run fails gets an alert in the state ERROR. */
export async function hasOpenError(ask: JsonClient, { id }: Detector): Promise<boolean> {
  // Asking by log type would take fewer requests, but the plugin then looks at only ten detectors.
  const query = `detector_id=${encodeURIComponent(id)}&alertState=ERROR&sortString=start_time&sortOrder=desc&size=1`;
  const { alerts } = await pluginRequest(ask, `/alerts?${query}`);
  if (!Array.isArray(alerts)) throw new Error("/alerts gave no list");
  return listOf(alerts).some((alert) => !membersOf(alert).end_time);
}
