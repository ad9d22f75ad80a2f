/**
 * @typedef {Record<string, string>} Labels
 * @typedef {[seconds: number, value: string]} Sample
 * @typedef {{ metric: Labels, value: Sample, values?: Sample[], histogram?: unknown }} InstantSeries
 * @typedef {{ metric: Labels, values: Sample[], histograms?: unknown[] }} RangeSeries
 */

/**
 * The query API of Prometheus or VictoriaMetrics. Times are Dates or milliseconds since the epoch;
 * results are the API's own `data.result`.
 * @param {string} url
 */
export function promqlClient(url) {
  async function ask(path, params) {
    const body = new URLSearchParams(params);
    const response = await fetch(`${url}/api/v1/${path}`, { method: "POST", body });
    const text = await response.text();
    if (!response.ok) throw new Error(`${params.query}: ${url} answered ${response.status}: ${text}`);
    return JSON.parse(text).data.result;
  }

  return {
    /**
     * @param {string} query
     * @param {{ time?: Date | number }} [options]
     * @returns {Promise<InstantSeries[]>}
     */
    query: (query, { time = Date.now() } = {}) => ask("query", { query, time: seconds(time) }),

    /**
     * @param {string} query
     * @param {{ start: Date | number, end?: Date | number, step?: string }} range
     * @returns {Promise<RangeSeries[]>}
     */
    queryRange: (query, { start, end = Date.now(), step = "1s" }) =>
      ask("query_range", { query, start: seconds(start), end: seconds(end), step }),
  };
}

function seconds(time) {
  return String(Number(time) / 1000);
}
