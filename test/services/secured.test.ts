// The command in front of a real node with TLS and passwords.
import { readFileSync, renameSync, writeFileSync } from "node:fs";
import { hostname } from "node:os";
import { join } from "node:path";
import { Agent, fetch as fetchWith } from "undici";
import { afterAll, expect, inject, onTestFinished, test } from "vitest";
import { basicAuth, makeCertificates, startSecureOpenSearch } from "../servers/index.js";
import { scraper } from "../sidecar/wire.ts";
import { scratchFolder, spawnOutturn, startOutturn } from "../support/command.ts";

const SLOWLY = { timeout: 30_000, interval: 100 };
const ADMIN = { username: "admin", password: "admin-password" };
const PROBE = { username: "outturn", password: "p#ss/wörd?" };
const PORTS = ["--listen", "0", "--admin", "0"];
const GATEWAY = ["--http", "0", "--grpc", "off", "--interval", "100ms"];
const env = { OUTTURN_PROBE_PASSWORD: PROBE.password };

const node = await startSecureOpenSearch({ users: [ADMIN, PROBE], clusterName: "secured", nodeName: "n1" });
afterAll(() => node.close());

function replace(path, text) {
  writeFileSync(`${path}.new`, text);
  renameSync(`${path}.new`, path);
}

/** Gives the status of a search, over one connection that stays open. */
function client(ca) {
  const dispatcher = new Agent({ connect: { ca }, connections: 1 });
  onTestFinished(() => dispatcher.destroy());
  let connections = 0;
  dispatcher.on("connect", () => connections++);
  const search = async (url) => {
    const reply = await fetchWith(`${url}/_search`, { dispatcher, headers: { authorization: basicAuth(ADMIN) } });
    await reply.text();
    return reply.status;
  };
  return { search, connections: () => connections };
}

async function requestsByNode({ urls }) {
  const { rows = [] } = await (await fetch(`${urls.http}/api/query?metric=outturn.requests&by=node`)).json();
  return Object.fromEntries(rows.map((row) => [row.key.node, row.value]));
}

test("the guide's commands work", async () => {
  const cwd = scratchFolder();
  const { ca, server } = node.certificates;
  for (const [name, text] of Object.entries({ "root-ca": ca.cert, sidecar: server.cert, "sidecar-key": server.key }))
    writeFileSync(join(cwd, `${name}.pem`), text);
  const guide = readFileSync(new URL("../../docs/guides/secured-cluster.md", import.meta.url), "utf8");
  const [run, validate, ...untested] = Array.from(guide.matchAll(/^```sh\noutturn ([^`]*)\n```/gm), ([, line]) =>
    line.replaceAll("\\\n", "").replace("$NODE", new URL(node.url).host).split(/\s+/),
  );
  expect(untested).toEqual([]);

  const validation = spawnOutturn([...validate, ...PORTS, ...GATEWAY], { cwd, env });
  const outturn = await startOutturn([...run, ...PORTS, ...GATEWAY], { cwd, env });
  expect([await validation.exited, validation.stdout]).toEqual([
    0,
    expect.stringContaining("cluster secured, node n1"),
  ]);
  expect(await client(ca.cert).search(outturn.urls.listen)).toBe(200);
  await expect.poll(() => requestsByNode(outturn), SLOWLY).toEqual({ n1: 1 });
  expect(outturn.stderr).not.toMatch(/"level":"(warn|error)"/);

  await expect(fetch(outturn.urls.listen.replace("https", "http"))).rejects.toThrow();
  await expect.poll(() => outturn.stderr, SLOWLY).toContain("Use https:// in the client");
});

test("TLS through a plain sidecar is relayed, reported as unobserved, and no 502 is counted", async () => {
  const plain = node.url.replace("https", "http");
  const outturn = await startOutturn(["sidecar", "--upstream", "http://127.0.0.1:1", "--upstream", plain, ...PORTS]);
  const { search } = client(node.certificates.ca.cert);
  expect(await search(outturn.urls.listen.replace("http", "https"))).toBe(200);
  const { tally } = scraper(outturn.urls.admin);
  expect(await tally("outturn_sidecar_unobserved_connections_total", ["reason"])).toEqual({ tls: 1 });
  expect(await tally("outturn_requests_total", ["outcome"])).toEqual({});
  for (const line of ["Write https:// in --upstream", "Give --tls-cert and --tls-key", "--upstream is given more than"])
    await expect.poll(() => outturn.stderr.split(line).length - 1, SLOWLY).toBe(1);
});

const trusting = () => ["--upstream-ca", node.certificates.ca.certFile];

test.each([
  [
    "https to a plain node",
    () => [inject("servers").opensearch.replace("http", "https")],
    "Write http:// in --upstream",
  ],
  ["an unknown authority", () => [node.url], "--upstream-ca"],
  [
    "a wrong password",
    () => [node.url, ...trusting(), "--probe-user", "admin"],
    "Check --probe-user and OUTTURN_PROBE",
  ],
  ["a # in the URL's password", () => [node.url.replace("//", "//admin:p#ss@")], "%23"],
])("%s gets its remedy", async (_, args, remedy) => {
  const outturn = spawnOutturn(["sidecar", ...PORTS, "--upstream", ...args()], {
    env: args().includes("--probe-user") ? env : {},
  });
  await expect.poll(() => outturn.stderr.split(remedy).length - 1, SLOWLY).toBe(1);
  expect(outturn.stderr).not.toContain("p#ss");
});

test.each([
  ["the system's authorities", () => ({ SSL_CERT_FILE: node.certificates.ca.certFile }), []],
  ["Node's extra authorities", () => ({ NODE_EXTRA_CA_CERTS: node.certificates.ca.certFile }), []],
  ["--upstream-skip-verify", () => ({}), ["--upstream-skip-verify"]],
])("the node is trusted by %s", async (_, variables, flags) => {
  const args = ["sidecar", "--upstream", node.url, "--probe-user", "outturn", ...flags, ...PORTS];
  const outturn = await startOutturn(args, { env: { ...env, ...variables() } });
  expect(await client().search(outturn.urls.listen)).toBe(200);
  await expect.poll(() => outturn.stderr, SLOWLY).toContain('"cluster":"secured","node":"n1"');
});

test("a wrong password spends few 401s in all workers, and a mended file brings the names at once", async () => {
  const cwd = scratchFolder();
  writeFileSync(join(cwd, "password"), "wrong\n");
  const config = {
    sidecar: { workers: 2, probe: { username: "outturn", passwordFile: "password" } },
    health: { initialDelaySeconds: 0, triggerIntervalSeconds: 1 },
  };
  writeFileSync(join(cwd, "outturn.yaml"), JSON.stringify(config));
  const before = node.refusals().length;
  const args = ["run", "--config", "outturn.yaml", "--upstream", node.url, ...trusting(), ...PORTS, ...GATEWAY];
  const outturn = await startOutturn(args, { cwd });
  const { search } = client();
  await expect.poll(() => outturn.stderr, SLOWLY).toContain('"cluster":"unnamed"');
  for (let count = 0; count < 20; count++) {
    await (await fetch(`${outturn.urls.admin}/api/health/liveness/opensearch`, { method: "POST" })).text();
    await search(outturn.urls.listen);
  }
  await expect.poll(() => requestsByNode(outturn), SLOWLY).toEqual({ [hostname()]: 20 });
  // The second is due after 10 s, which a busy machine may reach.
  expect([1, 2]).toContain(node.refusals().length - before);

  replace(join(cwd, "password"), `${PROBE.password}\n`);
  await expect.poll(() => outturn.stderr, { timeout: 5000 }).toContain('"cluster":"secured","node":"n1"');
  await search(outturn.urls.listen);
  await expect.poll(() => requestsByNode(outturn), SLOWLY).toEqual({ [hostname()]: 20, n1: 1 });
});

test("workers take up a new certificate and a new authority, keep the old past a bad file, and drop nothing", async () => {
  const cwd = scratchFolder();
  const [old, next] = [node.certificates, await makeCertificates(scratchFolder())];
  onTestFinished(() => node.setCertificate(old.server));
  const install = ({ ca, server }) => {
    for (const [name, text] of Object.entries({ ca: ca.cert, cert: server.cert, key: server.key }))
      replace(join(cwd, name), text);
  };
  install(old);
  const tls = ["--upstream-ca", "ca", "--tls-cert", "cert", "--tls-key", "key", "--probe-user", "outturn"];
  const outturn = await startOutturn(["sidecar", "--upstream", node.url, "--workers", "2", ...tls, ...PORTS], {
    cwd,
    env,
  });
  const { listen } = outturn.urls;
  const steady = client(old.ca.cert);
  const keepBusy = setInterval(() => void steady.search(listen).catch(() => {}), 500);
  onTestFinished(() => clearInterval(keepBusy));
  expect(await steady.search(listen)).toBe(200);

  replace(join(cwd, "cert"), next.server.cert);
  replace(join(cwd, "ca"), next.ca.cert.slice(0, 200));
  const linesWith = (text) =>
    outturn.stderr.split("\n").filter((line) => line.includes(text) && line.includes("worker"));
  await expect.poll(() => linesWith("the old one is kept"), SLOWLY).toHaveLength(4);
  expect(await client(old.ca.cert).search(listen)).toBe(200);

  install(next);
  await node.setCertificate(next.server);
  await expect.poll(() => linesWith("took up"), SLOWLY).toHaveLength(4);
  for (let count = 0; count < 4; count++) expect(await client(next.ca.cert).search(listen)).toBe(200);
  expect([await steady.search(listen), steady.connections()]).toEqual([200, 1]);
});
