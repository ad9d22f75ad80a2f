// On node:http, which is loaded anyway: undici would add 18 MB resident for a request every few seconds.
import { type IncomingMessage, request as requestHttp } from "node:http";
import { request as requestHttps } from "node:https";
import { unescape as percentDecode } from "node:querystring";
import type { SidecarSettings } from "./settings.ts";

export interface ProbeOptions {
  readonly method?: string | undefined;
  /** Sent as JSON. */
  readonly body?: unknown;
  readonly signal?: AbortSignal | undefined;
}

export interface ProbeReply {
  readonly status: number;
  /** Undefined if the body is not JSON. */
  readonly json: unknown;
}

/** One of the sidecar's own requests to the upstream. It follows no redirect, and rejects if no whole reply comes. */
export type Probe = (target: string, options?: ProbeOptions) => Promise<ProbeReply>;

const REPLY_LIMIT = 8 * 1024 * 1024;

function authorizationOf({ probe }: SidecarSettings, url: URL): string | undefined {
  if (probe.authorization !== undefined) return probe.authorization;
  const username = probe.username ?? percentDecode(url.username);
  const password = probe.password ?? percentDecode(url.password);
  return username === "" ? undefined : `Basic ${Buffer.from(`${username}:${password}`).toString("base64")}`;
}

async function jsonOf(reply: IncomingMessage): Promise<unknown> {
  const pieces: Buffer[] = [];
  let length = 0;
  for await (const piece of reply) {
    length += piece.length;
    if (length > REPLY_LIMIT) throw new Error(`the reply is larger than ${REPLY_LIMIT} bytes`);
    pieces.push(piece);
  }
  try {
    return JSON.parse(Buffer.concat(pieces).toString());
  } catch {
    return undefined;
  }
}

/** `closing` cuts off the probes in flight. */
export function prober(settings: SidecarSettings, closing: AbortSignal): Probe {
  const url = new URL(settings.upstream);
  const send = url.protocol === "https:" ? requestHttps : requestHttp;
  const authorization = authorizationOf(settings, url);
  const headers = {
    accept: "application/json",
    "user-agent": "outturn-sidecar",
    ...(authorization && { authorization }),
  };
  const { tls = settings.upstreamTls, timeout } = settings.probe;

  return (path, { method = "GET", body, signal } = {}) =>
    new Promise((resolve, reject) => {
      const request = send(url.origin, {
        ...tls,
        method,
        path,
        headers: body === undefined ? headers : { ...headers, "content-type": "application/json" },
        agent: false,
        signal: closing,
      });
      const fail = (error: unknown): void => {
        reject(error);
        request.destroy();
      };
      const abort = (): void => fail(signal?.reason);
      const timer = setTimeout(() => fail(new Error(`no whole reply in ${timeout} ms`)), timeout);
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
