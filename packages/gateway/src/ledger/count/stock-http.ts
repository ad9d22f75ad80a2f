import { METRICS, verdictOfRequest } from "@outturn/model";
import { inOrder } from "../../otlp/decode-attributes.ts";
import type { SeriesLabels } from "../state/descriptor.ts";

/** The histogram of stock OpenTelemetry HTTP instrumentation. Its count is a count of requests. */
export const STOCK_HTTP_METRIC = "http.server.request.duration";

/** The series of `outturn.requests` that a stock series stands for. */
export function requestsOf({ cluster, attributes }: SeriesLabels): SeriesLabels {
  const method = attributes["http.request.method"] ?? "_OTHER";
  const route = attributes["http.route"];
  const code = Number(attributes["http.response.status_code"]);
  // Without a status, no reply was sent.
  const { status, outcome, reason } = verdictOfRequest({ status: Number.isInteger(code) && code >= 100 ? code : 500 });
  const action = route ? `${method} ${route}` : String(method);
  const derived = { action, group: "other", category: "others", status, outcome, ...(reason && { reason }) };
  return { cluster, metric: METRICS.requests, attributes: inOrder(Object.entries(derived)) };
}
