import { promisify } from "node:util";
import { gzip } from "node:zlib";
import { JsonMetricsSerializer, ProtobufMetricsSerializer } from "@opentelemetry/otlp-transformer";
import type { ResourceMetrics } from "@opentelemetry/sdk-metrics";
import type { Payload } from "./gateway-client.ts";

export interface Encoding {
  encode(metrics: ResourceMetrics): Promise<Payload>;
  /** The text of an OTLP partial success, if the reply has one. */
  partialSuccessIn(reply: Uint8Array): string | undefined;
}

export function otlpEncoding(settings: { readonly json: boolean; readonly gzip: boolean }): Encoding {
  const serializer = settings.json ? JsonMetricsSerializer : ProtobufMetricsSerializer;
  const headers = { "content-type": settings.json ? "application/json" : "application/x-protobuf" };
  return {
    async encode(metrics): Promise<Payload> {
      const body = serializer.serializeRequest(metrics) ?? new Uint8Array();
      if (!settings.gzip) return { body, headers };
      return { body: await promisify(gzip)(body), headers: { ...headers, "content-encoding": "gzip" } };
    },
    partialSuccessIn(reply): string | undefined {
      try {
        const { rejectedDataPoints = 0, errorMessage = "" } =
          serializer.deserializeResponse(reply).partialSuccess ?? {};
        const rejected = Number(rejectedDataPoints) > 0 ? `${rejectedDataPoints} points were rejected. ` : "";
        return (rejected + errorMessage.slice(0, 500)).trim() || undefined;
      } catch {
        // The 2xx status already means that the export was accepted.
        return undefined;
      }
    },
  };
}
