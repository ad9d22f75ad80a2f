// What to set after each of the usual first mistakes with TLS and passwords.
import { connect } from "node:tls";
import { messageOf } from "@outturn/model";

/** The flags or settings that govern one kind of outgoing connection. */
export interface TlsKnobs {
  readonly url: string;
  readonly ca: string;
  /** The section with `servername`, `cert` and `key`. */
  readonly section: string;
}

export function knobsOf(url: string, section: string): TlsKnobs {
  return { url, section, ca: `${section}.ca` };
}

export const UPSTREAM_KNOBS: TlsKnobs = { url: "--upstream", ca: "--upstream-ca", section: "sidecar.upstreamTls" };

export const TLS_CLIENT_REMEDY =
  "a client speaks TLS to a plain listener, so its requests cannot be read or counted. " +
  "Give --tls-cert and --tls-key, with https:// in --upstream if the node speaks TLS, or use http:// in the client";

const UNKNOWN_AUTHORITY =
  /SELF_SIGNED|UNABLE_TO_VERIFY_LEAF|UNABLE_TO_GET_ISSUER|CERT_UNTRUSTED|CERT_SIGNATURE_FAILURE/;
const NOT_TLS = /wrong.version.number|packet.length.too.long|unknown.protocol|record.layer.failure/i;
const HANDSHAKE_TIMEOUT_MS = 2000;

function textOf(error: unknown): string {
  return `${Object(error).code} ${messageOf(error)}`;
}

/** For a connection to an https server that failed. Undefined if no setting would mend it. */
export function outgoingTlsRemedy(error: unknown, { url, ca, section }: TlsKnobs): string | undefined {
  const text = textOf(error);
  if (NOT_TLS.test(text)) return `it does not speak TLS. Write http:// in ${url}`;
  if (UNKNOWN_AUTHORITY.test(text))
    return `its certificate is from an unknown authority. The certificate of the authority that signed it must be in ${ca}`;
  if (text.includes("ERR_TLS_CERT_ALTNAME_INVALID"))
    return `its certificate is for another host name. Use that name in ${url}, or set ${section}.servername`;
  if (/CERT_HAS_EXPIRED|CERT_NOT_YET_VALID/.test(text))
    return `its certificate is out of date. Renew it or the one in ${ca}, or correct this host's clock`;
  if (/alert.(certificate.required|bad.certificate|unknown.ca|certificate.unknown)/i.test(text))
    return `it demands a client certificate that it trusts. Set ${section}.cert and ${section}.key`;
  return undefined;
}

/** For a client whose handshake with the sidecar failed. */
export function incomingTlsRemedy(error: unknown): string | undefined {
  const text = textOf(error);
  if (/http.request/i.test(text) || NOT_TLS.test(text))
    return "It speaks plain HTTP. Use https:// in the client, or leave out --tls-cert and --tls-key";
  if (/alert.(bad.certificate|unknown.ca|certificate.unknown)/i.test(text))
    return "It does not trust the certificate in --tls-cert. Give it that authority, and a host name in the certificate";
  if (/did.not.return.a.certificate/i.test(text)) return "It has no certificate, which sidecar.tls.clientCa demands";
  return undefined;
}

/** A TLS server that is sent plain HTTP hangs up, or answers with an alert that is no HTTP. */
export function mayBeTlsServer(error: unknown): boolean {
  return /^(ECONNRESET|EPIPE|HPE_INVALID_CONSTANT) /.test(textOf(error));
}

/** Tries a handshake and sends nothing else, so the certificate need not be trusted. */
export function speaksTls({ hostname, port }: URL): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect({
      host: hostname.replace(/^\[|\]$/g, ""),
      port: Number(port || 80),
      rejectUnauthorized: false,
    });
    const end = (result: boolean): void => {
      resolve(result);
      socket.destroy();
    };
    socket.setTimeout(HANDSHAKE_TIMEOUT_MS, () => end(false));
    socket.on("secureConnect", () => end(true)).on("close", () => end(false));
    socket.on("error", (error) => end(/ERR_SSL_.*ALERT/.test(textOf(error))));
  });
}
