// The stock OTLP exporter holds the process open with its sockets and retry timers, for as long as a gateway is down.
// So only its serialiser is used, and this sends the bytes.
import http, { type ClientRequest, type RequestOptions } from "node:http";
import https from "node:https";
import { context } from "@opentelemetry/api";
import { suppressTracing } from "@opentelemetry/core";
import type { PushSettings } from "./push-settings.ts";

const LONGEST_REPLY_BYTES = 64 * 1024;

export interface Payload {
  readonly body: Uint8Array;
  readonly headers: Readonly<Record<string, string>>;
}

export interface GatewayReply {
  readonly status: number;
  readonly retryAfter: string | undefined;
  readonly body: Buffer;
}

/** An HTTP client for one gateway, with its credentials. Its sockets never hold the process open. */
export class GatewayClient {
  /** The gateway's address without credentials, for messages. */
  readonly name: string;
  /** The last POST timed out or was aborted, with neither a reply nor a refused connection. */
  hanging = false;
  readonly #metrics: URL;
  readonly #headers: Readonly<Record<string, string>>;
  readonly #credentials: PushSettings["credentials"];
  readonly #transport: typeof http | typeof https;
  readonly #agent: http.Agent;
  readonly #tls: () => object | undefined;

  constructor(metrics: URL, { headers, tls, credentials }: PushSettings) {
    this.name = metrics.origin + metrics.pathname.replace(/\/v1\/metrics$/, "");
    this.#metrics = metrics;
    this.#headers = headers;
    this.#credentials = credentials;
    const secure = metrics.protocol === "https:";
    this.#transport = secure ? https : http;
    // A resumed session would skip the certificates that have rotated since.
    const sessions = credentials && { maxCachedSessions: 0 };
    this.#agent = secure ? new https.Agent({ keepAlive: true, ...sessions }) : new http.Agent({ keepAlive: true });
    this.#tls = secure ? () => credentials?.tls ?? tls : () => undefined;
  }

  /** Starts a request to a path under the gateway's base, such as `/v1/logs`. The caller handles its `error` event. */
  request(path: string, options: RequestOptions): ClientRequest {
    const url = new URL(this.#metrics);
    if (path !== "/v1/metrics") url.pathname = url.pathname.replace(/(\/v1\/metrics)?\/?$/, path);
    const token = this.#credentials?.token;
    const bearer = token ? { authorization: `Bearer ${token}` } : {};
    const headers = { "user-agent": "outturn", ...this.#headers, ...bearer, ...options.headers };
    // Otherwise an application that traces HTTP would get a span for every export.
    const request = context.with(suppressTracing(context.active()), () =>
      this.#transport.request(url, { ...this.#tls(), ...options, headers, agent: this.#agent }),
    );
    return request.on("socket", (socket) => socket.unref());
  }

  /**
   * Resolves with a reply of any status, and rejects if there is none. A repeat is harmless, so a reset on a reused
   * connection is retried.
   */
  post(path: string, payload: Payload, signal: AbortSignal): Promise<GatewayReply> {
    return new Promise((resolve, reject) => {
      const request = this.request(path, { method: "POST", headers: payload.headers, signal });
      request.on("error", (error: NodeJS.ErrnoException) => {
        this.hanging = signal.aborted || error.code === "ETIMEDOUT";
        if (request.reusedSocket && error.code === "ECONNRESET") resolve(this.post(path, payload, signal));
        else reject(error);
      });
      request.on("response", (response) => {
        this.hanging = false;
        const chunks: Buffer[] = [];
        let length = 0;
        response.on("data", (chunk: Buffer) => {
          length += chunk.length;
          if (length <= LONGEST_REPLY_BYTES) chunks.push(chunk);
          else response.destroy();
        });
        // The status decides, even if the body breaks off.
        response.on("error", () => {});
        response.on("close", () => {
          const retryAfter = response.headers["retry-after"];
          resolve({ status: response.statusCode ?? 0, retryAfter, body: Buffer.concat(chunks) });
        });
      });
      request.end(payload.body);
    });
  }

  close(): void {
    this.#agent.destroy();
  }
}
