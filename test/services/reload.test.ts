// SIGHUP, a closed terminal, and the gateway's certificate.
import { execFile } from "node:child_process";
import { copyFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { Agent, fetch as fetchWith } from "undici";
import { expect, inject, onTestFinished, test } from "vitest";
import { buildRelease, freePort, makeCertificates } from "../servers/index.js";
import { scratchFolder, startOutturn } from "../support/command.ts";
import { fleetOn, SLOWLY } from "./fleet/fleet.ts";

const GATEWAY = { http: 0, grpc: "off", interval: "100ms" };
const sidecarKeys = () => ({ upstream: inject("servers").opensearch, listen: 0, admin: "off", interval: "100ms" });

async function configured(command, config, cwd = scratchFolder()) {
  const write = (next) => writeFileSync(join(cwd, "outturn.yaml"), JSON.stringify(next));
  write(config);
  const outturn = await startOutturn([command, "--config", "outturn.yaml"], { cwd });
  const reloads = () => outturn.stderr.split("\n").filter((line) => /reloaded.*\}$/.test(line));
  /** Gives the line that the reload logged. */
  async function reload(next) {
    const before = reloads().length;
    write(next);
    outturn.child.kill("SIGHUP");
    await expect.poll(reloads, SLOWLY).toHaveLength(before + 1);
    return JSON.parse(reloads().at(-1));
  }
  return Object.assign(outturn, { reload });
}

function asker(ca) {
  const dispatcher = new Agent({ connect: { ca } });
  onTestFinished(() => dispatcher.destroy());
  return async (url, token = "read") => {
    const reply = await fetchWith(url, { dispatcher, headers: { authorization: `Bearer ${token}` } });
    return { ...(await reply.json()), status: reply.status };
  };
}

const counted = async (ask, { urls }, token) =>
  (await ask(`${urls.http}/api/query?metric=outturn.requests&by=cluster`, token)).rows?.[0]?.value;

function install({ server, ca }, folder) {
  for (const [name, file] of Object.entries({ cert: server.certFile, key: server.keyFile, ca: ca.certFile }))
    copyFileSync(file, join(folder, name));
}

test("under run, SIGHUP applies tokens, names what needs a restart, and refuses to drop the last token", async () => {
  const config = { sidecar: sidecarKeys(), gateway: GATEWAY, sinks: {} };
  const outturn = await configured("run", { ...config, access: { ingestToken: "in-1", readToken: "read-1" } });
  const access = { ingestToken: "in-2", readToken: "read-2" };
  expect(await outturn.reload({ ...config, access, gateway: { ...GATEWAY, interval: "1s" } })).toMatchObject({
    applied: ["access.ingestToken", "access.readToken"],
    needsRestart: ["gateway.interval"],
  });
  const ask = asker();
  expect((await ask(`${outturn.urls.http}/api/nodes`, "read-1")).status).toBe(401);
  for (const bad of [config, { ...config, access: { readToken: "has space" } }])
    expect((await outturn.reload(bad)).msg).toBe("the configuration was not reloaded");
  await (await fetch(outturn.urls.listen)).text();
  await expect.poll(() => counted(ask, outturn, "read-2"), SLOWLY).toBe(1);
  expect(outturn.stderr).not.toMatch(/in-2|read-2/);
  expect(await outturn.stop()).toBe(0);
});

test("a sidecar goes on pushing while the gateway's certificate, its authority and the token change", async () => {
  const [old, next] = [await makeCertificates(scratchFolder()), await makeCertificates(scratchFolder())];
  const cwd = scratchFolder();
  install(old, cwd);
  const config = (ingestToken, gateway = []) => ({
    sidecar: { ...sidecarKeys(), gateway, gatewayTls: { ca: "ca" } },
    gateway: { ...GATEWAY, http: port, tls: { cert: "cert", key: "key" } },
    access: { ingestToken, readToken: "read" },
    sinks: {},
  });
  const port = await freePort();
  let gateway = await configured("gateway", config("in-1"), cwd);
  const sidecar = await configured("sidecar", config("in-1", [gateway.urls.http]), cwd);
  await (await fetch(sidecar.urls.listen)).text();
  const trustingOld = asker(old.ca.cert);
  await expect.poll(() => counted(trustingOld, gateway), SLOWLY).toBe(1);

  install(next, cwd);
  for (const role of [gateway, sidecar])
    expect((await role.reload(config("in-2", [gateway.urls.http]))).applied).toEqual(["access.ingestToken"]);
  await (await fetch(sidecar.urls.listen)).text();
  await expect.poll(() => counted(asker(next.ca.cert), gateway), SLOWLY).toBe(2);

  // So far the sidecar may have used a connection from before the change.
  await gateway.stop();
  gateway = await configured("gateway", config("in-2"), cwd);
  await (await fetch(sidecar.urls.listen)).text();
  await expect.poll(() => counted(asker(next.ca.cert), gateway), SLOWLY).toBe(3);
});

test("a fleet's peers, a released one too, keep trusting a gateway whose certificate rotates", async () => {
  const [old, next] = [await makeCertificates(scratchFolder()), await makeCertificates(scratchFolder())];
  const folder = scratchFolder();
  install(old, folder);
  const fleet = fleetOn(inject("servers").kafka, {
    gateway: { tls: { cert: old.server.certFile, key: old.server.keyFile } },
  });
  const gateways = await Promise.all([
    fleet.start({ gateway: { tls: { cert: join(folder, "cert"), key: join(folder, "key") } } }),
    fleet.start(),
    fleet.start({ main: (await buildRelease()).main }),
  ]);
  const [rotating, ...peers] = gateways;
  const members = async (ask, { urls }) =>
    (await ask(`${urls.http}/api/query?metric=outturn.fleet.gateways&by=node`)).rows?.length;
  const trustingOld = asker(old.ca.cert);
  for (const gateway of gateways) await expect.poll(() => members(trustingOld, gateway), SLOWLY).toBe(3);

  install(next, folder);
  await expect.poll(() => members(asker(next.ca.cert), rotating), SLOWLY).toBe(3);
  for (const peer of peers) {
    // Several at once, so that the peer needs new connections.
    const all = () => Promise.all(Array.from({ length: 8 }, () => members(trustingOld, peer)));
    expect(await all()).toEqual(Array(8).fill(3));
    expect(peer.stderr).not.toContain("does not show the certificate");
  }
}, 180_000);

test("on a terminal, SIGHUP reloads, and closing the terminal ends the process in good order", async () => {
  const path = (name) => fileURLToPath(new URL(name, import.meta.url));
  const cwd = scratchFolder();
  const command = [process.execPath, path("../../dist/cli/main.js"), "run", "--upstream", inject("servers").opensearch];
  const ports = ["--listen", "0", "--admin", "0", "--http", "0", "--grpc", "off"];
  const { stdout } = await promisify(execFile)("python3", [path("closed-terminal.py"), ...command, ...ports], { cwd });
  expect(stdout).toBe("reloaded, then exited 0\n");
});
