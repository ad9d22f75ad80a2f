// TLS settings as Node's options, kept up to date with their files.
import { X509Certificate } from "node:crypto";
import { createSecureContext, type SecureContext, type Server, type TlsOptions } from "node:tls";
import { certificatesIn, trustedAuthorities } from "./authorities.ts";
import { type ClientTls, checkPair, type ServerTls } from "./settings.ts";
import { WatchedFiles, type WatchOptions } from "./watched-files.ts";

/** Spread these into the options of `tls.connect` or `https.request`. */
export interface ClientTlsOptions {
  readonly secureContext: SecureContext;
  readonly rejectUnauthorized: boolean;
  readonly servername?: string;
}

let authorities: string[] | undefined;
let systemContext: SecureContext | undefined;

export function tlsOptions({ cert, key, clientCa }: ServerTls): TlsOptions {
  if (clientCa === undefined) return { cert, key };
  return { cert, key, ca: clientCa, requestCert: true, rejectUnauthorized: true };
}

function contextOf({ ca, cert, key, rejectUnauthorized }: ClientTls): SecureContext {
  if (ca !== undefined || !rejectUnauthorized) return createSecureContext({ ca, cert, key });
  authorities ??= trustedAuthorities();
  if (cert !== undefined) return createSecureContext({ ca: authorities, cert, key });
  systemContext ??= createSecureContext({ ca: authorities });
  return systemContext;
}

/** With no `ca`, the system's authorities are trusted. Loading those takes memory, so call this only for TLS. */
export function clientTlsOptions(tls: ClientTls = { rejectUnauthorized: true }): ClientTlsOptions {
  const { servername, rejectUnauthorized } = tls;
  return { secureContext: contextOf(tls), rejectUnauthorized, ...(servername !== undefined && { servername }) };
}

/** OpenSSL skips a damaged authority in silence, so a half-written file would leave nobody trusted. */
export function checkCertificates(text: string): X509Certificate[] {
  const whole = certificatesIn(text);
  if (whole.length === 0 || whole.length !== text.match(/-----BEGIN [A-Z\d ]*CERTIFICATE-----/g)?.length)
    throw new Error("It holds no PEM certificate, or one that is cut short.");
  return whole.map((pem) => new X509Certificate(pem));
}

function watchPemFiles<S extends ClientTls | ServerTls, T>(
  tls: S,
  make: (tls: S) => T,
  options: WatchOptions,
): WatchedFiles<T> {
  const files = Object.entries(tls.files ?? {});
  const first = files.map(([name]): string => Object(tls)[name]);
  const parse = (texts: string[]): T => {
    const entries = files.map(([name], at) => [name, texts[at] ?? ""] as const);
    for (const [name, text] of entries) {
      if (text === Object(tls)[name]) continue;
      if (name !== "key") checkCertificates(text);
      else if (!text.includes("-----BEGIN ")) throw new Error("It holds no PEM key.");
    }
    const next = { ...tls, ...Object.fromEntries(entries) };
    if (texts !== first && next.cert && next.key) checkPair(next.cert, next.key);
    return make(next);
  };
  return new WatchedFiles(
    files.map(([, path]) => path),
    parse,
    options,
    first,
  );
}

/** `clientTlsOptions`, following the files. Read `value` for each new connection. */
export function watchClientTls(tls: ClientTls | undefined, options: WatchOptions): WatchedFiles<ClientTlsOptions> {
  return watchPemFiles(tls ?? { rejectUnauthorized: true }, clientTlsOptions, options);
}

/** A listener's TLS settings, following the files. */
export function watchServerTls(tls: ServerTls, options: WatchOptions): WatchedFiles<ServerTls> {
  const checked = (next: ServerTls): ServerTls => {
    createSecureContext(tlsOptions(next));
    return next;
  };
  return watchPemFiles(tls, checked, options);
}

/** Gives a listener each new certificate, for its new connections. Those that are open stay as they are. */
export function rotateCertificate(server: Pick<Server, "setSecureContext">, tls: WatchedFiles<ServerTls>): void {
  tls.onChange((next) => server.setSecureContext(tlsOptions(next)));
}
