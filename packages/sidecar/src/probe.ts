// Uses node:http, which is loaded anyway. undici would add 18 MB of resident memory for one request every few seconds.
import { type IncomingMessage, request as requestHttp } from "node:http";
import { request as requestHttps } from "node:https";
import { unescape as percentDecode } from "node:querystring";
import type { ClientTls } from "@outturn/runtime/settings";
import type { SidecarSettings } from "./settings.ts";

interface ProbeOptions {
  readonly method?: string | undefined;
  /** Sent as JSON. */
  readonly body?: unknown;
  readonly signal?: AbortSignal | undefined;
}

interface ProbeReply {
  readonly status: number;
  /** Undefined if the body is not JSON. */
  readonly json: unknown;
}

/** One of the sidecar's own requests. It follows no redirect, and rejects if no whole reply comes. */
export type Probe = (target: string, options?: ProbeOptions) => Promise<ProbeReply>;

const REPLY_LIMIT_BYTES = 8 * 1024 * 1024;

export interface ProbeTarget {
  /** Credentials in the URL are used if there is no `authorization`. */
  readonly url: string;
  readonly authorization?: string | undefined;
  readonly tls?: ClientTls | undefined;
  readonly timeoutMs: number;
  /** Put before the path of every request. */
  readonly pathPrefix?: string | undefined;
}

function basic(username: string | undefined, password: string | undefined): string | undefined {
  return username ? `Basic ${Buffer.from(`${username}:${password}`).toString("base64")}` : undefined;
}

export function upstreamTarget({ upstream, upstreamTls, probe, pathPrefix }: SidecarSettings): ProbeTarget {
  const authorization = probe.authorization ?? basic(probe.username, probe.password);
  return { url: upstream, authorization, tls: probe.tls ?? upstreamTls, timeoutMs: probe.timeout, pathPrefix };
}

async function jsonOf(reply: IncomingMessage): Promise<unknown> {
  const pieces: Buffer[] = [];
  let length = 0;
  for await (const piece of reply) {
    length += piece.length;
    if (length > REPLY_LIMIT_BYTES) throw new Error(`the reply is larger than ${REPLY_LIMIT_BYTES} bytes`);
    pieces.push(piece);
  }
  try {
    return JSON.parse(Buffer.concat(pieces).toString());
  } catch {
    return undefined;
  }
}

/** `closing` cuts off the probes in flight. */
export function prober(target: ProbeTarget, closing?: AbortSignal): Probe {
  const url = new URL(target.url);
  const send = url.protocol === "https:" ? requestHttps : requestHttp;
  const authorization = target.authorization ?? basic(percentDecode(url.username), percentDecode(url.password));
  const headers = {
    accept: "application/json",
    "user-agent": "outturn-sidecar",
    ...(authorization && { authorization }),
  };
  const { tls, timeoutMs } = target;

  return (path, { method = "GET", body, signal } = {}) =>
    new Promise((resolve, reject) => {
      const request = send(url.origin, {
        ...tls,
        method,
        path: (target.pathPrefix?.replace(/\/$/, "") ?? "") + path,
        headers: body === undefined ? headers : { ...headers, "content-type": "application/json" },
        agent: false,
        signal: closing,
      });
      const fail = (error: unknown): void => {
        reject(error);
        request.destroy();
      };
      const abort = (): void => fail(signal?.reason);
      const timer = setTimeout(() => fail(new Error(`no whole reply in ${timeoutMs} ms`)), timeoutMs);
      signal?.addEventListener("abort", abort);
      request.on("close", () => {
        clearTimeout(timer);
        signal?.removeEventListener("abort", abort);
      });
      request.on("error", fail);
      request.on("response", (reply) => {
        jsonOf(reply).then((json) => resolve({ status: reply.statusCode ?? 0, json }), fail);
      });
      request.end(body === undefined ? undefined : JSON.stringify(body));
      if (signal?.aborted) abort();
    });
}
