// `outturn validate` against a real node with TLS and passwords, real ports and folders, and a running Outturn.
import { createHash } from "node:crypto";
import { once } from "node:events";
import { readdirSync, readFileSync, statSync, symlinkSync, truncateSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { afterAll, describe, expect, inject, onTestFinished, test } from "vitest";
import { checkCertificateFiles } from "../../packages/cli/src/validate/credentials.ts";
import { judgeTaken } from "../../packages/cli/src/validate/listeners.ts";
import { freePort, makeCertificates, startSecureOpenSearch } from "../servers/index.js";
import { sharedEngines } from "../servers/shared-engines.js";
import { scratchFolder, spawnOutturn, startOutturn } from "../support/command.ts";

const FULL = { username: "outturn", password: "p#ss/wörd?" };
const NARROW = { username: "narrow", password: FULL.password, forbidden: ["/_alias/.*", "/_nodes/_local/stats.*"] };
const NOBODY = { username: "nobody", password: FULL.password, forbidden: [".*"] };
const SIDECAR = ["--listen", "0", "--admin", "0"];
const GATEWAY = ["--http", "0", "--grpc", "off"];

const node = await startSecureOpenSearch({ users: [FULL, NARROW, NOBODY], clusterName: "secured", nodeName: "n1" });
afterAll(() => node.close());
const { ca, server, client } = node.certificates;

async function validate(args, options = {}) {
  const outturn = spawnOutturn(["validate", ...args], options);
  const code = await outturn.exited;
  const lines = outturn.stdout.trim().split("\n");
  expect(outturn.stderr).toBe("");
  return { code, text: outturn.stdout, remarks: lines.filter((line) => !line.startsWith("ok")) };
}

function asUser({ username, password }, more = []) {
  const args = ["--for", "sidecar", ...SIDECAR, "--upstream", node.url, "--upstream-ca", ca.certFile];
  return validate([...args, "--probe-user", username, ...more], { env: { OUTTURN_PROBE_PASSWORD: password } });
}

const like = (...patterns) => patterns.map((pattern) => expect.stringMatching(pattern));
const lacked = ({ text }) => text.match(/(?<=^WARN +permission )\S+(?=: the probe user lacks it)/gm);

describe("in front of the TLS node", () => {
  test("a sound set-up has no remark", async () => {
    const tls = ["--tls-cert", server.certFile, "--tls-key", server.keyFile];
    const { code, text, remarks } = await asUser(FULL, [...tls, "--pressure", "shadow"]);
    expect([code, remarks]).toEqual([0, []]);
    expect(text).toMatch(/sidecar.tls.cert: it is for localhost, 127.0.0.1.*valid until 2\d{3}-/);
    expect(text).toMatch(/TLS to the upstream: its certificate is valid until/);
    expect(text).toContain("cluster secured, node n1");
  });

  test("a wrong password is tried once", async () => {
    const { code, remarks } = await asUser({ ...FULL, password: "wrong" });
    expect([code, remarks]).toEqual([1, like(/^FAILED +upstream .*401. Check --probe-user and OUTTURN_PROBE_PASS/)]);
    // The node logs in order, so a later refusal shows that every earlier one is there.
    await asUser(NARROW);
    await expect.poll(() => node.refusals().at(-1), { timeout: 30_000 }).toContain("/_alias");
    expect(node.refusals().filter((line) => line.startsWith("401"))).toEqual(["401 GET /"]);
  });

  test("a permission is missed only if a feature needs it", async () => {
    const [plain, pressed] = await Promise.all([asUser(NARROW), asUser(NARROW, ["--pressure", "enforce"])]);
    expect([plain.code, lacked(plain)]).toEqual([0, ["indices:admin/aliases/get"]]);
    expect(lacked(pressed)).toEqual(["indices:admin/aliases/get", "cluster:monitor/nodes/stats"]);
  });

  test("a user with no role is told of every permission in the guide", async () => {
    const guide = readFileSync(new URL("../../docs/guides/secured-cluster.md", import.meta.url), "utf8");
    const permissionsIn = (text) => new Set(text.match(/\b(cluster|indices):[a-z/]+/g));
    const { code, remarks } = await asUser(NOBODY, ["--pressure", "shadow"]);
    expect([code, permissionsIn(remarks.join("\n"))]).toEqual([1, permissionsIn(guide)]);
  });

  test("the relay's TLS is tried apart from the probes'", async () => {
    const config = join(scratchFolder(), "o.yaml");
    writeFileSync(
      config,
      JSON.stringify({ sidecar: { upstream: node.url, probe: { ...FULL, tls: { ca: ca.certFile } } } }),
    );
    const { code, remarks } = await validate(["--for", "sidecar", "--config", config, ...SIDECAR]);
    expect([code, remarks]).toEqual([1, like(/^FAILED +TLS to the upstream: .*unknown authority.*--upstream-ca$/)]);
  });

  test("the wrong scheme is named", async () => {
    const { remarks } = await validate(["--upstream", node.url.replace("https", "http"), ...SIDECAR]);
    expect(remarks).toEqual(
      like(/^FAILED .*Write https:\/\/ in --upstream$/, /^note +gateway: none is given.*--for run/),
    );
  });
});

test.each(sharedEngines())("$engine takes every request of the check", async ({ url }) => {
  const { code, remarks } = await validate(["--for", "sidecar", "--upstream", url, "--pressure", "shadow", ...SIDECAR]);
  expect([code, remarks]).toEqual([0, []]);
});

describe("a listener's certificate", () => {
  const DAY_MS = 86_400_000;

  test.each([
    ["that is new", server, 1, "ok", /valid until/],
    ["with ten days left", server, 20, "warn", /expires on .* Renew/],
    ["that has expired", server, 31, "failed", /expired on .* Renew/],
    ["from the future", server, -2, "failed", /not valid before/],
    ["for a client", client, 1, "failed", /not for a server/],
    [
      "with a chain that is cut short",
      { ...server, cert: server.cert + ca.cert.slice(0, 99) },
      1,
      "failed",
      /cut short/,
    ],
  ])("%s", (_, { cert, key }, days, level, message) => {
    expect(checkCertificateFiles({ gateway: { tls: { cert, key, files: {} } } }, Date.now() + days * DAY_MS)).toEqual([
      { level, subject: "certificate gateway.tls.cert", message: expect.stringMatching(message) },
    ]);
  });
});

test("a sink's client certificate must fit its key, offline too", async () => {
  const config = join(scratchFolder(), "o.yaml");
  const tls = { cert: client.certFile, key: server.keyFile };
  writeFileSync(config, JSON.stringify({ sinks: { s: { type: "otlp", url: node.url, tls } } }));
  const { code, remarks } = await validate(["--config", config, "--offline"]);
  expect([code, remarks]).toEqual([1, like(/^FAILED +certificate sinks.s.tls.cert: .*another certificate's/)]);
});

test("a password file from Windows is read, and a stray space in it is named", async () => {
  const cwd = scratchFolder();
  const probe = { username: FULL.username, passwordFile: "password" };
  writeFileSync(join(cwd, "o.yaml"), JSON.stringify({ sidecar: { upstream: node.url, probe } }));
  const args = ["--for", "sidecar", "--config", "o.yaml", "--upstream-ca", ca.certFile, ...SIDECAR];
  writeFileSync(join(cwd, "password"), Buffer.from(`\ufeff${FULL.password}\r\n`, "utf16le"));
  expect(await validate(args, { cwd })).toMatchObject({ code: 0, remarks: [] });
  writeFileSync(join(cwd, "password"), `${FULL.password} \r\n`);
  const { remarks } = await validate([...args, "--offline"], { cwd });
  expect(remarks).toEqual(like(/^WARN +sidecar.probe.passwordFile: password has a space/));
});

test("ports and folders that cannot be used fail, unless offline", async () => {
  const other = createServer((_, reply) => reply.end("ok\n")).listen(0, "127.0.0.1");
  onTestFinished(() => void other.close());
  await once(other, "listening");
  const [taken, twice] = [other.address().port, await freePort()];
  const cwd = scratchFolder();
  writeFileSync(join(cwd, "file"), "");
  symlinkSync("nowhere", join(cwd, "link"));
  const ports = ["--listen", twice, "--admin", twice, "--http", taken, "--grpc", "192.0.2.1:0"].map(String);
  const args = [
    "--upstream",
    inject("servers").opensearch,
    ...ports,
    "--insecure",
    "--data",
    "file/x",
    "--state",
    "link",
  ];

  const { code, remarks } = await validate(args, { cwd });
  expect([code, ...remarks]).toEqual([
    1,
    ...like(
      /^FAILED +listener sidecar.admin .*--listen has the same port/,
      new RegExp(`^FAILED +listener gateway.http .*in use by .*process ${process.pid}.*--http$`),
      /^FAILED +listener gateway.grpc .*EADDRNOTAVAIL.*an address of this host/,
      /^FAILED +state folder link: .*Give --state a folder/,
      /^FAILED +data folder file\/x: .*Give --data a folder/,
    ),
  ]);
  expect(await validate([...args, "--offline"], { cwd })).toMatchObject({ code: 0, remarks: [] });
  const at = { host: "127.0.0.1", port: taken };
  expect((await judgeTaken({ role: "gateway", name: "http", at, witness: at }, [])).level).toBe("failed");
});

function contentsOf(folder) {
  return readdirSync(folder, { recursive: true }).map((name) => {
    const stats = statSync(join(folder, name));
    return [
      name,
      stats.mtimeMs,
      stats.isFile() &&
        createHash("md5")
          .update(readFileSync(join(folder, name)))
          .digest("hex"),
    ];
  });
}

test("what a running Outturn holds is a note, and its store is never changed", async () => {
  const cwd = scratchFolder();
  const [listen, admin, http, grpc] = [await freePort(), await freePort(), await freePort(), await freePort()];
  const ports = Object.entries({ listen, admin, http, grpc }).map(([flag, port]) => `--${flag}=${port}`);
  const args = ["--upstream", inject("servers").opensearch, ...ports, "--data", "data", "--state", "state"];
  expect(await validate(args, { cwd })).toMatchObject({ code: 0, remarks: [] });
  expect(readdirSync(cwd)).toEqual([]);

  const outturn = await startOutturn(["run", ...args], { cwd });
  const { code, remarks } = await validate(args, { cwd });
  const held = new RegExp(`^note +listener .*a running Outturn holds it \\(process ${outturn.child.pid}\\)`);
  expect([code, remarks]).toEqual([0, like(held, held, held, held, /^note +data folder data: a running Outturn/)]);

  // As when the process is another user's, or in a container.
  for (const [role, port, other] of [
    ["sidecar", admin, listen],
    ["gateway", http, grpc],
  ]) {
    const witness = { host: "127.0.0.1", port };
    for (const at of [witness, { ...witness, port: other }])
      expect((await judgeTaken({ role, name: "any", at, witness }, [])).level).toBe("note");
  }
  expect(await (await fetch(`${outturn.urls.admin}/metrics`)).text()).not.toContain("outturn_requests_total");
  expect(await outturn.stop()).toBe(0);
  expect(outturn.stderr).not.toMatch(/"level":"(warn|error)"/);

  const before = contentsOf(cwd);
  const gateway = () => validate([...GATEWAY, "--data", "data"], { cwd });
  expect((await gateway()).text).toContain("ok      data folder data: holds a sound store");
  expect(contentsOf(cwd)).toEqual(before);

  truncateSync(join(cwd, "data/store.mdb"), 9000);
  expect((await gateway()).remarks).toEqual(
    like(/^FAILED +data folder data: .* data\/store.mdb is .*restore a backup/),
  );
  writeFileSync(join(cwd, "data/FORMAT"), "outturn store 99\n");
  expect((await gateway()).remarks).toEqual(like(/^FAILED +data folder data: .*Run the newer release/));
});

test("a real gateway is asked with the ingest token, and its TLS listener is recognised", async () => {
  const cwd = scratchFolder();
  const own = await makeCertificates(cwd);
  const tls = { cert: own.server.certFile, key: own.server.keyFile };
  const sidecar = { upstream: inject("servers").opensearch, gatewayTls: { ca: own.ca.certFile } };
  writeFileSync(join(cwd, "o.yaml"), JSON.stringify({ gateway: { tls }, sidecar }));
  const place = (token) => ({ cwd, env: { OUTTURN_CONFIG: "o.yaml", OUTTURN_INGEST_TOKEN: token } });
  const { urls } = await startOutturn(["gateway", ...GATEWAY], place("right"));
  const args = ["--for", "sidecar", ...SIDECAR, "--gateway", urls.http];
  expect((await validate(args, place("right"))).text).toContain(`ok      gateway ${urls.http}: takes exports`);
  expect((await validate(args, place("wrong"))).remarks).toEqual(like(/^FAILED +gateway .*401.*OUTTURN_INGEST_TOKEN/));
  const at = { host: "127.0.0.1", port: Number(new URL(urls.http).port) };
  expect((await judgeTaken({ role: "gateway", name: "http", at, witness: at }, [])).level).toBe("note");
});
