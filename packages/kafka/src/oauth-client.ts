import { messageOf, printable } from "@outturn/model";
import { type Clock, systemClock, type WatchOptions, withTimeout } from "@outturn/runtime";
import { HttpClient } from "@outturn/runtime/http-client";
import { withoutSecrets } from "@outturn/runtime/settings";
import type { OAuthSettings } from "./settings.ts";

const ANSWER_WITHIN_MS = 10_000;
const MOST_ANSWER_BYTES = 256 * 1024;
/** For a server that does not say how long its token lasts. */
const ASSUMED_LIFETIME_SECONDS = 60;

/** A token is renewed when a fifth of its life is left. A short one needs more, to be of use for a session. */
function marginOf(lifetimeMs: number): number {
  return Math.max(lifetimeMs / 5, Math.min(lifetimeMs / 2, 15_000));
}

interface Token {
  readonly value: string;
  readonly renewAt: number;
  readonly expiresAt: number;
}

function fieldsOf(text: string): Record<string, unknown> {
  try {
    return JSON.parse(text) ?? {};
  } catch {
    return {};
  }
}

/** Gets tokens by the client credentials grant (RFC 6749, 4.4), and keeps each for most of its life. */
export class OAuthClient {
  readonly #settings: OAuthSettings;
  readonly #secret: () => string;
  readonly #watch: WatchOptions;
  readonly #clock: Clock;
  #token: Token | undefined;
  #renewal: Promise<Token> | undefined;

  constructor(settings: OAuthSettings, secret: () => string, watch: WatchOptions, clock: Clock = systemClock) {
    this.#settings = settings;
    this.#secret = secret;
    this.#watch = watch;
    this.#clock = clock;
  }

  async token(): Promise<string> {
    if (this.#token && this.#clock.elapsed() < this.#token.renewAt) return this.#token.value;
    this.#renewal ??= withTimeout(this.#clock, ANSWER_WITHIN_MS, (signal) => this.#request(signal)).finally(() => {
      this.#renewal = undefined;
    });
    try {
      this.#token = await this.#renewal;
    } catch (cause) {
      if (!this.#token || this.#clock.elapsed() >= this.#token.expiresAt) {
        throw new Error(`${withoutSecrets(this.#settings.tokenUrl)} gave no token: ${messageOf(cause)}`, { cause });
      }
    }
    return this.#token.value;
  }

  forget(): void {
    this.#token = undefined;
  }

  async #request(signal: AbortSignal): Promise<Token> {
    const { tokenUrl, clientId, scope, audience } = this.#settings;
    const login = [clientId, this.#secret()].map(encodeURIComponent);
    const form = { grant_type: "client_credentials", ...(scope && { scope }), ...(audience && { audience }) };
    const askedAt = this.#clock.elapsed();
    const client = new HttpClient(this.#settings, this.#watch);
    try {
      const { statusCode, body } = await client.request(new URL(tokenUrl), {
        method: "POST",
        headers: {
          authorization: `Basic ${Buffer.from(login.join(":")).toString("base64")}`,
          "content-type": "application/x-www-form-urlencoded",
          accept: "application/json",
        },
        body: new URLSearchParams(form).toString(),
        signal,
      });
      let text = "";
      for await (const chunk of body) {
        text += chunk;
        if (text.length > MOST_ANSWER_BYTES) break;
      }
      const { access_token: value, expires_in: seconds, error = "no access_token" } = fieldsOf(text);
      // Only the error's code is shown. The rest of an answer may repeat a secret.
      if (statusCode !== 200 || typeof value !== "string" || value === "") {
        throw new Error(`it answered ${statusCode} (${printable(String(error).slice(0, 100))}).`);
      }
      const lifetimeMs = 1000 * (Number(seconds) || ASSUMED_LIFETIME_SECONDS);
      return { value, renewAt: askedAt + lifetimeMs - marginOf(lifetimeMs), expiresAt: askedAt + lifetimeMs };
    } finally {
      await client.close();
    }
  }
}
