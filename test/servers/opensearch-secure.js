import { rename, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { makeCertificates } from "./certificates.js";
import { fetchEngine, launchNode } from "./engine.js";

/**
 * @typedef {object} User
 * @property {string} username
 * @property {string} password
 * @property {string[]} [forbidden] Regular expressions. A path that one of them matches in full is answered 403.
 */

/** @typedef {Awaited<ReturnType<typeof makeCertificates>>} Certificates */

/**
 * @typedef {object} SecureControls
 * @property {User[]} users As they were at the start.
 * @property {Certificates} certificates As they were at the start.
 * @property {(users: User[]) => Promise<void>} setUsers Holds from the next request on.
 * @property {(server: { cert: string, key: string }) => Promise<void>} setCertificate Holds from the next connection on.
 * @property {() => string[]} refusals Since it was last started, such as `401 GET /`.
 */

/**
 * Starts one OpenSearch 3 node that speaks TLS, with HTTP/2 and HTTP/1.1, and demands a password.
 * @param {import("./engine.js").NodeOptions & { users?: User[], certificates?: Certificates, clientAuth?: boolean }} [options]
 *   `clientAuth` also demands a client certificate from the CA.
 * @returns {Promise<import("./engine.js").EngineNode & SecureControls>}
 */
export async function startSecureOpenSearch({
  users = [{ username: "admin", password: "first-password" }],
  certificates: given,
  clientAuth = false,
  ...options
} = {}) {
  let configDir;
  let certificates;
  // By a rename, because the node may read the file at any moment.
  const replace = async (name, text) => {
    await writeFile(join(configDir, `${name}.new`), text);
    await rename(join(configDir, `${name}.new`), join(configDir, name));
  };
  const setUsers = (accepted) => replace("users", accepted.map(lineOf).join(""));
  const setCertificate = ({ cert, key }) => replace("server.pem", `${cert}\n${key}`);

  const node = await launchNode(
    await fetchEngine("opensearch-3"),
    { heap: "512m", ...options, settings: { "http.type": "netty4-secure", ...options.settings } },
    {
      async prepare(dir) {
        configDir = dir;
        certificates = given ?? (await makeCertificates(join(dir, "tls")));
        await setUsers(users);
        await setCertificate(certificates.server);
        if (clientAuth) await replace("client-ca.pem", certificates.ca.cert);
      },
      // Not by a request: a test may give it a certificate that no client would accept.
      isReady: (_, log) => log.includes("] started") && log.includes("indices into cluster_state"),
    },
  );
  const refusals = () => node.log().match(/(?<=\brefused )\d{3} .*/gm) ?? [];
  return Object.assign(node, { users, certificates, setUsers, setCertificate, refusals });
}

/**
 * The value of the Authorization header for a user.
 * @param {User} user
 */
export function basicAuth({ username, password }) {
  return `Basic ${Buffer.from(`${username}:${password}`).toString("base64")}`;
}

function lineOf(user) {
  return `${[basicAuth(user), user.username, ...(user.forbidden ?? [])].join("\t")}\n`;
}
