import type { Log } from "@outturn/model";
import { compressSync } from "snappy";
import { Endpoint, type EndpointResponse } from "../endpoint.ts";
import type { PrometheusSettings } from "../settings.ts";
import type { WriteRequest } from "./write-request.ts";
import { WriteRequestV1 } from "./write-v1.ts";
import { WriteRequestV2 } from "./write-v2.ts";

const HEADERS = {
  1: { "content-type": "application/x-protobuf", "x-prometheus-remote-write-version": "0.1.0" },
  2: {
    "content-type": "application/x-protobuf;proto=io.prometheus.write.v2.Request",
    "x-prometheus-remote-write-version": "2.0.0",
  },
} as const;

/** A 1.0 receiver reads a 2.0 request as empty and reports success, so only its count of samples proves anything. */
function lacksVersion2({ ok, status, headers }: EndpointResponse): boolean {
  const counted = Object.keys(headers).some((name) => /^x-prometheus-remote-write-\w+-written$/.test(name));
  return status === 415 || (!counted && (ok || status === 400));
}

/** Posts requests in the newest version of the protocol that both sides are set to speak. */
export class RemoteWrite {
  readonly endpoint: Endpoint;
  readonly #log: Log;
  #version: 1 | 2;

  constructor(settings: PrometheusSettings, log: Log) {
    this.endpoint = new Endpoint(settings, "/api/v1/write", log);
    this.#version = settings.version;
    this.#log = log;
  }

  async post(time: number, fill: (request: WriteRequest) => void, signal: AbortSignal): Promise<EndpointResponse> {
    const version = this.#version;
    const request = version === 1 ? new WriteRequestV1(time) : new WriteRequestV2(time);
    fill(request);
    // Compress synchronously, because the next request reuses the buffer. The copy lets V8 account for the memory.
    const body = compressSync(request.finish(), { copyOutputData: true });
    const answer = await this.endpoint.post(body, { ...HEADERS[version], "content-encoding": "snappy" }, signal);
    if (version === 1 || !lacksVersion2(answer)) return answer;
    if (this.#version === 2) {
      this.#log.info({ answer: this.endpoint.describe(answer) }, "receiver lacks remote write 2.0; using 1.0");
    }
    this.#version = 1;
    return this.post(time, fill, signal);
  }
}
