// Node trusts only its own bundle of certificate authorities, and before 22.15 it cannot list the system's.
import { readdirSync, readFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import tls from "node:tls";

/** Where Debian and Alpine, Red Hat, SUSE, and macOS and the BSDs keep their bundle. */
const BUNDLES = [
  "/etc/ssl/certs/ca-certificates.crt",
  "/etc/pki/tls/certs/ca-bundle.crt",
  "/etc/ssl/ca-bundle.pem",
  "/etc/ssl/cert.pem",
];

/** Each whole certificate in a PEM text. */
export function certificatesIn(text: string): string[] {
  return text.match(/-----BEGIN ((?:TRUSTED |X509 )?CERTIFICATE)-----[^-]+-----END \1-----/g) ?? [];
}

function certificatesAt(path: string | undefined): string[] {
  try {
    return path ? certificatesIn(readFileSync(path, "utf8")) : [];
  } catch {
    return [];
  }
}

/** OpenSSL looks only at the files that are named for a subject's hash. */
function hashedFilesIn(folder: string): string[] {
  try {
    return readdirSync(folder).flatMap((name) => (/^[\da-f]{8}\.\d+$/.test(name) ? join(folder, name) : []));
  } catch {
    return [];
  }
}

/** The system's authorities, found as OpenSSL finds them, with those that Node trusts by itself. */
export function trustedAuthorities(env: NodeJS.ProcessEnv = process.env): string[] {
  const bundle = env.SSL_CERT_FILE || BUNDLES.find((path) => certificatesAt(path).length > 0);
  const folders = (env.SSL_CERT_DIR || "/etc/ssl/certs").split(delimiter);
  const systemOnly = [...process.execArgv, env.NODE_OPTIONS].join(" ").includes("--use-openssl-ca");
  const keychain = process.platform === "linux" ? [] : (Object(tls).getCACertificates?.("system") ?? []);
  const all: string[] = [
    ...(systemOnly ? [] : tls.rootCertificates),
    ...keychain,
    ...[env.NODE_EXTRA_CA_CERTS, bundle, ...folders.flatMap(hashedFilesIn)].flatMap(certificatesAt),
  ];
  return [...new Map(all.map((pem) => [pem.replace(/\s/g, ""), pem])).values()];
}
