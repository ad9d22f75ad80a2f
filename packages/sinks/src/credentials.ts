import { unescape as percentDecoded } from "node:querystring";
import type { Log } from "@outturn/model";
import { watchSecret } from "@outturn/runtime";
import { HttpClient } from "@outturn/runtime/http-client";
import type { HttpSettings } from "./settings.ts";

type Headers = Readonly<Record<string, string>>;

/** How a sink proves who it is. Each request asks anew, since files and AWS's credentials rotate. */
export interface Credentials {
  /** The request's headers, with the proof among them. */
  authorize(url: URL, headers: Headers, body: Uint8Array): Promise<Headers>;
  /** Says that the receiver refused them. */
  forget?(): void;
  close(): Promise<void>;
}

function authorizationOf(settings: HttpSettings, inFile: string | undefined): string | undefined {
  const { basicAuth, bearerToken, bearerTokenFile } = settings;
  const token = bearerTokenFile ? inFile?.trim() : bearerToken;
  if (token) return `Bearer ${token}`;
  const url = new URL(settings.url);
  const username = basicAuth?.username ?? percentDecoded(url.username);
  const password = inFile ?? basicAuth?.password ?? percentDecoded(url.password);
  return username || password ? `Basic ${Buffer.from(`${username}:${password}`).toString("base64")}` : undefined;
}

function awsCredentials(region: string, service: string, proxy: string | undefined, log: Log): Credentials {
  // The sink's own TLS settings are for its receiver, not for STS.
  const toSts = proxy === undefined ? undefined : new HttpClient({ proxy }, { setting: "sigv4", log });
  const signer = import("@outturn/runtime/aws").then(({ AwsSigner }) => new AwsSigner(region, toSts));
  return {
    authorize: async (url, headers, body) => (await signer).signPost(service, url, headers, body),
    forget: () => void signer.then((loaded) => loaded.forget()),
    close: async () => toSts?.close(),
  };
}

export function credentialsOf(settings: HttpSettings, log: Log): Credentials {
  const { sigv4, proxy, bearerTokenFile, basicAuth } = settings;
  if (sigv4) return awsCredentials(sigv4.region, sigv4.service, proxy, log);
  const path = bearerTokenFile ?? basicAuth?.passwordFile;
  const setting = bearerTokenFile ? "bearerTokenFile" : "basicAuth.passwordFile";
  const file = path === undefined ? undefined : watchSecret(path, { setting, log });
  return {
    async authorize(_url: URL, headers: Headers): Promise<Headers> {
      await file?.refresh();
      const authorization = authorizationOf(settings, file?.value);
      return authorization ? { ...headers, authorization } : headers;
    },
    close: async () => file?.close(),
  };
}
