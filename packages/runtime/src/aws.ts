// Signature Version 4, with AWS's own signer and credential chain. Import this file on demand: those are large.
import { createHash, createHmac } from "node:crypto";
import { defaultProvider } from "@aws-sdk/credential-provider-node";
import { messageOf, VERSION } from "@outturn/model";
import { SignatureV4 } from "@smithy/signature-v4";
import { withTimeout } from "./abort.ts";
import { systemClock } from "./clock.ts";
import type { HttpClient } from "./http-client.ts";

const RESOLVE_WITHIN_MS = 20_000;
/** The chain renews credentials that expire. It would keep any others for ever, though their file may be rewritten. */
const REREAD_AFTER_MS = 60_000;
const MSK_TOKEN_SECONDS = 900;

type CredentialChain = ReturnType<typeof defaultProvider>;
type Credentials = Awaited<ReturnType<CredentialChain>>;
type AwsRequest = Awaited<ReturnType<SignatureV4["presign"]>>;

/** Node's hash in the shape that the signer takes. */
class Sha256 {
  readonly #hash: ReturnType<typeof createHash | typeof createHmac>;

  constructor(key?: string | ArrayBuffer | ArrayBufferView) {
    this.#hash = key === undefined ? createHash("sha256") : createHmac("sha256", key as string | Uint8Array);
  }

  update(data: string | ArrayBuffer | ArrayBufferView): void {
    this.#hash.update(data as string | Uint8Array);
  }

  async digest(): Promise<Uint8Array> {
    return this.#hash.digest();
  }
}

function queryTextOf(query: AwsRequest["query"] = {}): string {
  return Object.entries(query)
    .map(([name, value]) => `${encodeURIComponent(name)}=${encodeURIComponent(String(value))}`)
    .join("&");
}

/** Has the chain's own requests, to STS and SSO, go by these connections. */
function requestHandlerOf(client: HttpClient): { handle(request: AwsRequest): Promise<object> } {
  return {
    async handle({ protocol, hostname, port, path, query, method, headers, body }: AwsRequest): Promise<object> {
      const url = new URL(`${protocol}//${hostname}${port ? `:${port}` : ""}${path}?${queryTextOf(query)}`);
      const signal = AbortSignal.timeout(RESOLVE_WITHIN_MS);
      const response = await client.request(url, { method, headers, body, signal });
      return { response: { statusCode: response.statusCode, headers: response.headers, body: response.body } };
    },
  };
}

export class AwsSigner {
  readonly #region: string;
  readonly #proxy: HttpClient | undefined;
  #chain: { readonly resolve: CredentialChain; rereadAt: number } | undefined;

  constructor(region: string, proxy?: HttpClient) {
    // On Node 20 the library announces that its later versions will need Node 22, in plain text among the log's JSON.
    process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= "true";
    this.#region = region;
    this.#proxy = proxy;
  }

  /** The headers of a POST, with the signature among them. */
  async signPost(
    service: string,
    url: URL,
    headers: Readonly<Record<string, string>>,
    body: Uint8Array,
  ): Promise<Record<string, string>> {
    const { protocol, hostname, host, pathname: path, searchParams } = url;
    const query = Object.fromEntries(Array.from(searchParams.keys(), (name) => [name, searchParams.getAll(name)]));
    const signer = this.#signerOf(service, await this.#credentials());
    const request = { method: "POST", protocol, hostname, path, query, headers: { host, ...headers }, body };
    return (await signer.sign(request)).headers;
  }

  /** What Amazon MSK takes as an OAUTHBEARER token: a presigned URL for the action Connect. Nothing calls that URL. */
  async mskToken(): Promise<string> {
    const credentials = await this.#credentials();
    const secondsLeft = ((credentials.expiration?.getTime() ?? Number.POSITIVE_INFINITY) - Date.now()) / 1000;
    const hostname = `kafka.${this.#region}.amazonaws.com`;
    const request = { method: "GET", protocol: "https:", hostname, path: "/", headers: { host: hostname } };
    const { query } = await this.#signerOf("kafka-cluster", credentials).presign(
      { ...request, query: { Action: "kafka-cluster:Connect" } },
      { expiresIn: Math.floor(Math.min(MSK_TOKEN_SECONDS, secondsLeft)) },
    );
    const url = `https://${hostname}/?${queryTextOf({ ...query, "User-Agent": `outturn/${VERSION}` })}`;
    return Buffer.from(url).toString("base64url");
  }

  /** Has the next signature look for credentials anew. */
  forget(): void {
    this.#chain = undefined;
  }

  #signerOf(service: string, credentials: Credentials): SignatureV4 {
    return new SignatureV4({ service, region: this.#region, credentials, sha256: Sha256 });
  }

  async #credentials(): Promise<Credentials> {
    const now = systemClock.elapsed();
    if (!this.#chain || now >= this.#chain.rereadAt) {
      const clientConfig = { region: this.#region, requestHandler: this.#proxy && requestHandlerOf(this.#proxy) };
      this.#chain = { resolve: defaultProvider({ ignoreCache: true, clientConfig }), rereadAt: now + REREAD_AFTER_MS };
    }
    const chain = this.#chain;
    try {
      const credentials = await withTimeout(systemClock, RESOLVE_WITHIN_MS, () => chain.resolve());
      if (credentials.expiration) chain.rereadAt = Number.POSITIVE_INFINITY;
      return credentials;
    } catch (cause) {
      // A look-up that hangs would hold up every later one of the same chain.
      this.forget();
      throw new Error(`Found no AWS credentials: ${messageOf(cause)}`, { cause });
    }
  }
}
