// Uses node:http, which is loaded anyway. undici would add 18 MB of resident memory for one request every few seconds.
import { type IncomingMessage, request as requestHttp } from "node:http";
import { request as requestHttps } from "node:https";
import { unescape as percentDecode } from "node:querystring";
import type { ClientTlsOptions } from "@outturn/runtime";
import { mayBeTlsServer, outgoingTlsRemedy, speaksTls, type TlsKnobs } from "./remedies.ts";
import type { SidecarSettings } from "./settings.ts";

export interface ProbeOptions {
  readonly method?: string | undefined;
  /** Sent as JSON. */
  readonly body?: unknown;
  readonly signal?: AbortSignal | undefined;
  /** In place of `sidecar.probe.timeout`. */
  readonly timeoutMs?: number | undefined;
  /** Sends it even if it was lately answered 403, for a caller to whom any answer will do. */
  readonly evenIfForbidden?: boolean | undefined;
  /** Sends no credentials, and goes even after a 401. It is for a request that the server takes for no login. */
  readonly anonymous?: boolean | undefined;
}

export interface ProbeReply {
  readonly status: number;
  /** Undefined if the body is not JSON. */
  readonly json: unknown;
}

/** One of the sidecar's own requests. It follows no redirect, and rejects if no whole reply comes. */
export type Probe = (target: string, options?: ProbeOptions) => Promise<ProbeReply>;

const REPLY_LIMIT_BYTES = 8 * 1024 * 1024;
const HANDSHAKE_EVERY_MS = 10_000;

export interface ProbeTarget {
  readonly url: string;
  readonly knobs: TlsKnobs;
  readonly headers?: Readonly<Record<string, string>>;
  authorization(): string | undefined;
  tls(): ClientTlsOptions | undefined;
}

/** A failure that a setting mends. The message says which. */
export class Misconfigured extends Error {}

function basic(username: string | undefined, password: string | undefined): string | undefined {
  return username ? `Basic ${Buffer.from(`${username}:${password}`).toString("base64")}` : undefined;
}

/** The Authorization header from the settings, else from the URL. */
export function authorizationOf(url: string, given: Partial<SidecarSettings["probe"]> = {}): string | undefined {
  const { username, password } = new URL(url);
  return (
    given.authorization ??
    basic(given.username, given.password) ??
    basic(percentDecode(username), percentDecode(password))
  );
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

function send(target: ProbeTarget, path: string, options: ProbeOptions, closing: AbortSignal): Promise<ProbeReply> {
  const { method = "GET", body, signal } = options;
  const { protocol, origin } = new URL(target.url);
  const authorization = options.anonymous ? undefined : target.authorization();
  const headers = {
    accept: "application/json",
    "user-agent": "outturn-sidecar",
    ...target.headers,
    ...(authorization && { authorization }),
    ...(body !== undefined && { "content-type": "application/json" }),
  };
  return new Promise((resolve, reject) => {
    const start = protocol === "https:" ? requestHttps : requestHttp;
    const request = start(origin, { ...target.tls(), method, path, headers, agent: false, signal: closing });
    const fail = (error: unknown): void => {
      reject(error);
      request.destroy();
    };
    const abort = (): void => fail(signal?.reason);
    signal?.addEventListener("abort", abort);
    request.on("close", () => signal?.removeEventListener("abort", abort));
    request.on("error", fail);
    request.on("response", (reply) => {
      jsonOf(reply).then((json) => resolve({ status: reply.statusCode ?? 0, json }), fail);
    });
    request.end(body === undefined ? undefined : JSON.stringify(body));
    if (signal?.aborted) abort();
  });
}

/** Sends with no time limit and no budget, so use it only behind a `ProbeGate`. `closing` cuts off what is in flight. */
export function prober(target: ProbeTarget, closing: AbortSignal): Probe {
  const url = new URL(target.url);
  let answered = false;
  let handshake: { readonly at: number; readonly succeeded: Promise<boolean> } | undefined;

  async function remedyFor(error: unknown): Promise<string | undefined> {
    if (url.protocol === "https:") return outgoingTlsRemedy(error, target.knobs);
    if (!mayBeTlsServer(error) || closing.aborted) return undefined;
    // A server that has just answered in the clear is more likely dying than turning to TLS.
    if (answered) {
      answered = false;
      return undefined;
    }
    const now = performance.now();
    if (!handshake || now - handshake.at > HANDSHAKE_EVERY_MS) handshake = { at: now, succeeded: speaksTls(url) };
    return (await handshake.succeeded) ? `it speaks TLS. Write https:// in ${target.knobs.url}` : undefined;
  }

  return async (path, options = {}) => {
    try {
      const reply = await send(target, path, options, closing);
      answered = true;
      return reply;
    } catch (cause) {
      const remedy = await remedyFor(cause);
      throw remedy === undefined ? cause : new Misconfigured(remedy, { cause });
    }
  };
}
