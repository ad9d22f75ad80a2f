import { type Log, messageOf, printable, retryAfterOf, VERSION } from "@outturn/model";
import { untilAborted } from "@outturn/runtime";
import { HttpClient } from "@outturn/runtime/http-client";
import { type ClientTls, withoutSecrets } from "@outturn/runtime/settings";
import { type Credentials, credentialsOf } from "./credentials.ts";
import { type Hop, nextHop } from "./redirects.ts";
import type { HttpSettings } from "./settings.ts";
import { withoutPartsOf, withoutPath } from "./shown-url.ts";

const MOST_ANSWER_BYTES = 64 * 1024;

export interface EndpointResponse {
  readonly status: number;
  readonly ok: boolean;
  readonly headers: Readonly<Record<string, string | string[] | undefined>>;
  readonly body: Buffer;
}

/** The part of TLS settings that holds for any host. */
function trustOf({ ca, rejectUnauthorized, files }: ClientTls): ClientTls {
  return { ca, rejectUnauthorized, files: files?.ca ? { ca: files.ca } : {} };
}

/** A URL to post to, with its credentials, headers, TLS and proxy. */
export class Endpoint {
  readonly #url: URL;
  readonly #ownHeaders: Record<string, string>;
  readonly #credentials: Credentials;
  readonly #client: HttpClient;
  /** For other hosts that a redirect leads to. It shows no client certificate. */
  readonly #anonymous: HttpClient;
  readonly #isPathSecret: boolean;

  constructor(settings: HttpSettings, defaultPath: string, log: Log, { isPathSecret = false } = {}) {
    this.#isPathSecret = isPathSecret;
    this.#url = new URL(settings.url);
    if (this.#url.pathname === "/") this.#url.pathname = defaultPath;
    const own = Object.entries(settings.headers).map(([name, value]) => [name.toLowerCase(), value]);
    this.#ownHeaders = Object.fromEntries(own);
    const { proxy, tls } = settings;
    const watch = { setting: "tls", log };
    this.#client = new HttpClient(settings, watch);
    this.#anonymous = new HttpClient({ proxy, tls: tls && trustOf(tls) }, watch);
    this.#credentials = credentialsOf(settings, log);
  }

  /** Follows redirects, so the answer is never a 3xx. */
  async post(body: Uint8Array, headers: Record<string, string>, signal: AbortSignal): Promise<EndpointResponse> {
    let hop: Hop = { url: this.#url, trusted: true, redirects: 0 };
    let answer = await this.#request(hop, body, headers, signal);
    while (answer.status >= 300 && answer.status < 400) {
      hop = nextHop(hop, answer.status, answer.headers.location, (url) => this.#shown(url));
      answer = await this.#request(hop, body, headers, signal);
    }
    if (answer.status === 401 || answer.status === 403) this.#credentials.forget?.();
    if (hop.redirects === 0) return answer;
    const redirected = `${this.#shown(this.#url)} redirects to ${this.#shown(hop.url)}`;
    if (answer.ok && String(answer.headers["content-type"]).startsWith("text/html")) {
      throw new Error(`${redirected}, which is a web page, perhaps for signing in.`);
    }
    if (!hop.trusted && (answer.status === 401 || answer.status === 403)) {
      throw new Error(`${redirected}, which answered ${answer.status}. Credentials go only to the sink's own url.`);
    }
    return answer;
  }

  async #request(
    { url, trusted }: Hop,
    body: Uint8Array,
    protocolHeaders: Record<string, string>,
    signal: AbortSignal,
  ): Promise<EndpointResponse> {
    const plain = { "user-agent": `outturn/${VERSION}`, ...protocolHeaders };
    // The user's own headers count as credentials, since that is where API keys go.
    const headers = trusted
      ? await untilAborted(this.#credentials.authorize(url, { ...this.#ownHeaders, ...plain }, body), signal)
      : plain;
    try {
      const response = await (trusted ? this.#client : this.#anonymous).request(url, {
        method: "POST",
        headers,
        body,
        signal,
      });
      let start = Buffer.alloc(0);
      for await (const chunk of response.body) {
        start = Buffer.concat([start, chunk]);
        if (start.length > MOST_ANSWER_BYTES) break;
      }
      const status = response.statusCode;
      return { status, ok: status >= 200 && status < 300, headers: response.headers, body: start };
    } catch (cause) {
      throw new Error(`${this.#shown(url)} did not answer: ${this.#quoted(messageOf(cause))}`, { cause });
    }
  }

  #shown({ href }: URL): string {
    return this.#isPathSecret ? withoutPath(href) : withoutSecrets(href);
  }

  #quoted(text: string): string {
    return this.#isPathSecret ? withoutPartsOf(this.#url, text) : text;
  }

  /** What the receiver said, fit for a log line. */
  describe(answer: EndpointResponse, text: string = answer.body.toString()): string {
    const said = printable(this.#quoted(text).trim().slice(0, 300));
    return `${this.#shown(this.#url)} answered ${answer.status}${said && `: ${said}`}`;
  }

  /** The error for an answer that is worth another try. */
  retryableError(answer: EndpointResponse, text?: string): Error {
    const retryAfter = retryAfterOf(answer.headers["retry-after"], Date.now());
    return Object.assign(new Error(this.describe(answer, text)), { retryAfter });
  }

  async close(): Promise<void> {
    await Promise.all([this.#client.close(), this.#anonymous.close(), this.#credentials.close()]);
  }
}
