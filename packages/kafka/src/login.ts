import type { Log } from "@outturn/model";
import {
  type ClientTlsOptions,
  type WatchedFiles,
  type WatchOptions,
  watchClientTls,
  watchSecret,
} from "@outturn/runtime";
import type { ConnectionSettings } from "./settings.ts";

export interface TokenSource {
  token(): Promise<string>;
  /** Says that a broker refused the last token. */
  forget(): void;
}

/** The credentials for a cluster as they are now. Clients come and go with every failure, so they share one of these. */
export class KafkaLogin {
  readonly settings: ConnectionSettings;
  readonly tls: WatchedFiles<ClientTlsOptions> | undefined;
  readonly #closed = new AbortController();
  readonly #watch: WatchOptions;
  /** The password, the token or the OAuth client's secret, if a file holds it. */
  readonly #file: WatchedFiles<string> | undefined;
  #tokens: Promise<TokenSource> | undefined;

  constructor(settings: ConnectionSettings, log: Log) {
    const { sasl, tls } = settings;
    const path = sasl?.passwordFile ?? sasl?.tokenFile ?? sasl?.oauth?.clientSecretFile;
    this.settings = settings;
    this.#watch = { setting: "sasl", log, signal: this.#closed.signal };
    this.tls = tls && watchClientTls(tls, { ...this.#watch, setting: "tls" });
    this.#file = path === undefined ? undefined : watchSecret(path, this.#watch);
  }

  get secret(): string {
    const { sasl } = this.settings;
    return this.#file?.value ?? sasl?.password ?? sasl?.oauth?.clientSecret ?? "";
  }

  /** Where the tokens for OAUTHBEARER come from. */
  tokens(): Promise<TokenSource> {
    this.#tokens ??= this.#openTokens();
    return this.#tokens;
  }

  close(): void {
    this.#closed.abort();
  }

  async #openTokens(): Promise<TokenSource> {
    const { oauth, awsRegion } = this.settings.sasl ?? {};
    if (oauth) return new (await import("./oauth-client.ts")).OAuthClient(oauth, () => this.secret, this.#watch);
    if (!awsRegion) return { token: async () => this.secret.trim(), forget: () => {} };
    const signer = new (await import("@outturn/runtime/aws")).AwsSigner(awsRegion);
    return { token: () => signer.mskToken(), forget: () => signer.forget() };
  }
}
