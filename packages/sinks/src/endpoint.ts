import { unescape as percentDecoded } from "node:querystring";
import { messageOf, printable, retryAfterOf, VERSION } from "@outturn/model";
import { withoutSecrets } from "@outturn/runtime/settings";
import { Agent } from "undici";
import type { HttpSettings } from "./settings.ts";

const MOST_ANSWER_BYTES = 64 * 1024;

export interface EndpointResponse {
  readonly status: number;
  readonly ok: boolean;
  readonly headers: Readonly<Record<string, string | string[] | undefined>>;
  readonly body: Buffer;
}

function authorizationOf({ basicAuth, bearerToken }: HttpSettings, url: URL): Record<string, string> {
  if (bearerToken) return { authorization: `Bearer ${bearerToken}` };
  const { username, password } = basicAuth ?? {
    username: percentDecoded(url.username),
    password: percentDecoded(url.password),
  };
  if (!username && !password) return {};
  return { authorization: `Basic ${Buffer.from(`${username}:${password}`).toString("base64")}` };
}

/** A URL to post to, with its credentials, headers and TLS. It follows no redirect. */
export class Endpoint {
  readonly #url: URL;
  readonly #headers: Record<string, string>;
  readonly #agent: Agent;

  constructor(settings: HttpSettings, defaultPath: string) {
    this.#url = new URL(settings.url);
    if (this.#url.pathname === "/") this.#url.pathname = defaultPath;
    const extra = Object.entries(settings.headers).map(([name, value]) => [name.toLowerCase(), value]);
    this.#headers = {
      ...Object.fromEntries(extra),
      ...authorizationOf(settings, this.#url),
      "user-agent": `outturn/${VERSION}`,
    };
    // The sink's own deadline is the only one.
    this.#agent = new Agent({ connect: { ...settings.tls }, headersTimeout: 0, bodyTimeout: 0 });
  }

  async post(body: Uint8Array, headers: Record<string, string>, signal: AbortSignal): Promise<EndpointResponse> {
    try {
      const response = await this.#agent.request({
        origin: this.#url.origin,
        path: this.#url.pathname + this.#url.search,
        method: "POST",
        headers: { ...this.#headers, ...headers },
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
      throw new Error(`${withoutSecrets(this.#url.href)} did not answer: ${messageOf(cause)}`, { cause });
    }
  }

  /** What the receiver said, fit for a log line. */
  describe(answer: EndpointResponse, text: string = answer.body.toString()): string {
    const said = printable(text.trim().slice(0, 300));
    return `${withoutSecrets(this.#url.href)} answered ${answer.status}${said && `: ${said}`}`;
  }

  /** The error for an answer that is worth another try. */
  retryableError(answer: EndpointResponse, text?: string): Error {
    const retryAfter = retryAfterOf(answer.headers["retry-after"], Date.now());
    return Object.assign(new Error(this.describe(answer, text)), { retryAfter });
  }

  close(): Promise<void> {
    return this.#agent.destroy();
  }
}
