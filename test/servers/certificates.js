import { mkdir, readFile, writeFile } from "node:fs/promises";
import { join, resolve } from "node:path";
import { runTool } from "./tools.js";

/**
 * @typedef {object} Identity
 * @property {string} cert The certificate, as PEM text.
 * @property {string} key Its private key, as unencrypted PKCS #8 PEM text.
 * @property {string} certFile
 * @property {string} keyFile
 */

// A file of our own, because the system's openssl.cnf adds extensions that differ between machines.
const CONFIG = `
[req]
distinguished_name = subject
[subject]
[ca]
basicConstraints = critical, CA:TRUE
keyUsage = critical, keyCertSign, cRLSign
subjectKeyIdentifier = hash
[server]
basicConstraints = CA:FALSE
keyUsage = critical, digitalSignature
extendedKeyUsage = serverAuth
subjectAltName = DNS:localhost, IP:127.0.0.1, IP:::1
authorityKeyIdentifier = keyid
[client]
basicConstraints = CA:FALSE
keyUsage = critical, digitalSignature
extendedKeyUsage = clientAuth
authorityKeyIdentifier = keyid
`;

/**
 * Writes a new CA into `dir`, with a server certificate for localhost and a client certificate.
 * @param {string} dir
 * @returns {Promise<{ ca: Identity, server: Identity, client: Identity }>}
 */
export async function makeCertificates(dir) {
  await mkdir(dir, { recursive: true });
  await writeFile(join(dir, "openssl.cnf"), CONFIG);
  const signedByCa = ["-CA", "ca.crt", "-CAkey", "ca.key"];
  return {
    ca: await issue(dir, "ca", "outturn-test-ca", []),
    server: await issue(dir, "server", "localhost", signedByCa),
    client: await issue(dir, "client", "outturn-test-client", signedByCa),
  };
}

async function issue(dir, role, commonName, signer) {
  const certFile = resolve(dir, `${role}.crt`);
  const keyFile = resolve(dir, `${role}.key`);
  const args = [
    ["req", "-x509", "-config", "openssl.cnf", "-extensions", role],
    ["-subj", `/CN=${commonName}`, "-days", "30", ...signer],
    ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"],
    ["-keyout", keyFile, "-out", certFile],
  ];
  await runTool("openssl", args.flat(), { cwd: dir });
  const [cert, key] = await Promise.all([readFile(certFile, "utf8"), readFile(keyFile, "utf8")]);
  return { cert, key, certFile, keyFile };
}
