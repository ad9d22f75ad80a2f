// The README and the guides are run as they are written, with only addresses, paths and names changed.
import { spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { cpSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, expect, inject, onTestFinished, test } from "vitest";
import { parseAllDocuments } from "yaml";
import {
  basicAuth,
  buildKustomize,
  buildRelease,
  freePort,
  startHaproxy,
  startRsyslog,
  startSecureOpenSearch,
} from "../servers/index.js";
import { runTool } from "../servers/tools.js";
import { scratchFolder, spawnOutturn, startOutturn } from "../support/command.ts";
import { hostOf, read, root } from "../support/deployment.ts";
import { noticesAt } from "../support/notices.ts";
import { startReceiver } from "../support/sinks.ts";

const SLOWLY = { timeout: 90_000, interval: 200 };
const ADMIN = { username: "admin", password: "PASSWORD" };
const PROBE = { username: "outturn", password: "change-me" };
const SIDECAR = ["--listen=0", "--admin=0"];
const GATEWAY = ["--http=0", "--grpc=off", "--interval=200ms"];

const { opensearch, kafka } = inject("servers");
const secured = await startSecureOpenSearch({ users: [ADMIN, PROBE], clusterName: "secured", nodeName: "n1" });
afterAll(() => secured.close());

const moved = (text, places) => Object.entries(places).reduce((rest, [from, to]) => rest.replaceAll(from, to), text);

function pageAt(path, places = {}) {
  const text = moved(read(path), places);
  const blocks = (language) =>
    Array.from(text.matchAll(/^```(\w*)\n(.*?)^```/gms)).flatMap(([, own, block]) => (own === language ? block : []));
  const lines = blocks("sh").flatMap((block) => block.replaceAll("\\\n", "").split("\n"));
  /** What follows `start` on each command line that begins with it. */
  const after = (start) => lines.filter((line) => line.startsWith(start)).map((line) => line.slice(start.length));
  const argsOf = (start) => after(`${start} `).map((rest) => rest.replace(/#.*/, "").trim().split(/\s+/));
  return { text, blocks, after, argsOf };
}

const curl = (rest, places) => runTool("sh", ["-ec", `curl -s ${moved(rest, places)}`]);

async function itemsAt({ urls }) {
  const { rows } = await (await fetch(`${urls.http}/api/query?metric=outturn.items&by=index`)).json();
  return Object.fromEntries(rows.map(({ key, value }) => [key.index, value]));
}

function newIndex() {
  const index = `guide-${randomUUID()}-x`;
  onTestFinished(async () => {
    await fetch(`${opensearch}/${index}`, { method: "DELETE" });
  });
  return index;
}

async function write(url, index, document) {
  const request = { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(document) };
  return (await fetch(`${url}/${index}/_doc`, request)).status;
}

test("the README leads from a secured node to a notice that names the field", async () => {
  const receiver = await startReceiver();
  const readme = pageAt("README.md", { "https://localhost:9200": secured.url, "http://localhost:8080": receiver.url });
  const cwd = scratchFolder();
  writeFileSync(join(cwd, "root-ca.pem"), secured.certificates.ca.cert);
  const place = { cwd, env: Object.fromEntries(readme.after("export ").map((pair) => pair.split("="))) };
  const flags = [...readme.argsOf("npm start --").at(-1), ...SIDECAR, ...GATEWAY];

  const validation = spawnOutturn([.../`npm start -- (validate.*?)`/.exec(readme.text)[1].split(" "), ...flags], place);
  expect([await validation.exited, validation.stdout]).toEqual([0, expect.stringContaining("node n1")]);
  const { urls } = await startOutturn(["run", ...flags], place);
  for (const rest of readme.after("curl ")) await curl(rest, { "localhost:9201": urls.listen });
  const [, summary] = /^> (.*)/m.exec(readme.text);
  await expect.poll(() => noticesAt(receiver), SLOWLY).toMatchObject([{ notice: "opened", summary, subject: "price" }]);
});

test("Kubernetes: the files build, and their sidecar counts a secured node's traffic", async () => {
  const guide = pageAt("docs/guides/kubernetes.md");
  const clone = scratchFolder();
  cpSync(join(root, "deploy/kubernetes"), join(clone, "deploy/kubernetes"), { recursive: true });
  const mine = join(clone, guide.after("kubectl apply -k ")[0]);
  mkdirSync(mine);
  writeFileSync(join(mine, "opensearch.yaml"), read("deploy/kubernetes/example/opensearch.yaml"));
  async function build(blocks) {
    writeFileSync(join(mine, "kustomization.yaml"), blocks.join(""));
    const built = await runTool(await buildKustomize(), ["build", mine]);
    const objects = parseAllDocuments(built).map((document) => document.toJS());
    const find = (kind, name) => objects.find((each) => each.kind === kind && each.metadata.name === name).spec;
    return { find, sidecar: find("StatefulSet", "opensearch").template.spec.initContainers[0] };
  }
  const plain = await build(guide.blocks("yml").slice(0, 1));
  const { find, sidecar } = await build(guide.blocks("yml"));
  expect(sidecar.image).toBe("registry.example.com/outturn:local");
  expect(sidecar.args).toEqual(expect.arrayContaining(plain.sidecar.args.filter((arg) => !/^--upstream=/.test(arg))));

  const [secret, ...literals] = guide.after("kubectl create secret generic ")[0].split(/\s+--from-literal=/);
  const wanted = find("StatefulSet", "outturn-gateway").template.spec.containers[0].env;
  expect(wanted.map(({ valueFrom }) => valueFrom.secretKeyRef)).toEqual(
    literals.map((literal) => ({ name: secret, key: literal.split("=")[0] })),
  );
  const [service, port] = guide.after("kubectl port-forward service/")[0].split(" ");
  expect(find("Service", service).ports).toContainEqual(expect.objectContaining({ port: Number(port) }));

  const { ca, server } = secured.certificates;
  const tls = scratchFolder();
  for (const [name, text] of Object.entries({ "ca.crt": ca.cert, "tls.crt": server.cert, "tls.key": server.key }))
    writeFileSync(join(tls, name), text);
  const mountOf = (volume) => sidecar.volumeMounts.find(({ name }) => name === volume).mountPath;
  const gateway = await startOutturn(["gateway", ...GATEWAY]);
  const places = {
    "localhost:9200": hostOf(secured.url),
    "http://outturn-gateway:4318": gateway.urls.http,
    [mountOf("outturn-tls")]: tls,
    [mountOf("outturn-state")]: scratchFolder(),
  };
  const { name: variable } = sidecar.env.find(({ valueFrom }) => valueFrom.secretKeyRef?.name === "outturn-probe");
  const args = [...sidecar.args.map((arg) => moved(arg, places)), ...SIDECAR, "--interval=200ms"];
  const { urls } = await startOutturn(args, { env: { [variable]: PROBE.password } });
  const headers = ["-H", `authorization: ${basicAuth(ADMIN)}`, "-H", "content-type: application/json"];
  await runTool("curl", ["-sf", "--cacert", ca.certFile, ...headers, "-d", "{}", `${urls.listen}/pod/_doc`]);
  await expect.poll(() => itemsAt(gateway), SLOWLY).toEqual({ pod: 1 });
});

test("log shippers: a document that rsyslog loses is shown as the guide says", async () => {
  const index = newIndex();
  const guide = pageAt("docs/guides/log-shippers.md", { "http://localhost:9200": opensearch, "app-logs": index });
  const cwd = scratchFolder();
  writeFileSync(join(cwd, "outturn.yaml"), guide.blocks("yaml")[0]);
  const args = [...guide.argsOf("outturn")[0], "--config=outturn.yaml", ...SIDECAR, ...GATEWAY];
  const { urls } = await startOutturn(args, { cwd });
  const pairs = Array.from(guide.blocks("")[0].matchAll(/(\w+)="(.*?)"/g), ([, name, value]) => [name, value]);
  const action = Object.fromEntries(pairs.filter(([name]) => !["type", "server", "serverport"].includes(name)));
  const rsyslog = await startRsyslog({ url: urls.listen, index, action: { ...action, template: "verbatim" } });
  onTestFinished(() => rsyslog.close());
  await rsyslog.send(['{"status":200}', '{"status":"fine"}']);

  const timeless = (json) => JSON.parse(json, (key, value) => (key.endsWith("_seen") ? typeof value : value));
  const answer = async () => timeless(await curl(guide.after("curl ")[0], { "localhost:4318": urls.http }));
  await expect.poll(answer, SLOWLY).toEqual(timeless(guide.blocks("json")[0]));
  const incidents = async () => (await (await fetch(`${urls.http}/api/incidents`)).json()).incidents;
  await expect
    .poll(incidents, SLOWLY)
    .toContainEqual(expect.objectContaining({ cause: "mapping_conflict", clients: [expect.any(String)] }));
});

test("load balancer: HAProxy and the sidecar work together on the guide's settings", async () => {
  const gateway = await startOutturn(["gateway", ...GATEWAY]);
  const cwd = scratchFolder();
  const guide = pageAt("docs/guides/load-balancer.md", {
    "http://127.0.0.1:9200": opensearch,
    "http://gateway:4318": gateway.urls.http,
    "gateway:4318": gateway.urls.http,
    "/var/lib/outturn-sidecar": join(cwd, "state"),
    "10.0.0.2": "127.0.0.1",
  });
  writeFileSync(join(cwd, "outturn.yaml"), guide.blocks("yaml")[0]);
  const { urls } = await startOutturn(["sidecar", "--config=outturn.yaml", "--interval=200ms", ...SIDECAR], { cwd });
  const lines = guide.blocks("")[0].match(/^ +(?!bind|server)\S.*/gm);
  const haproxy = await startHaproxy({ backends: [urls.listen], mode: "tcp", lines });
  onTestFinished(() => haproxy.close());
  await expect.poll(haproxy.stats, SLOWLY).toMatchObject([{ status: "UP", check_status: "L4OK" }]);

  const index = newIndex();
  expect(await write(haproxy.url, index, {})).toBe(201);
  await expect.poll(() => itemsAt(gateway), SLOWLY).toEqual({ [index]: 1 });
  const health = async () => JSON.parse(await curl(guide.after("curl ")[0], {})).healthStatus;
  await expect.poll(health, SLOWLY).toMatchObject([{ pluginId: "opensearch" }]);
});

test("backup: a restored gateway has the totals", async () => {
  const index = newIndex();
  const first = await startOutturn(["run", "--upstream", opensearch, ...SIDECAR, ...GATEWAY]);
  await write(first.urls.listen, index, {});
  await expect.poll(() => itemsAt(first), SLOWLY).toEqual({ [index]: 1 });

  const cwd = scratchFolder();
  const places = { "http://localhost:4318": first.urls.http, "/var/lib/outturn": join(cwd, "data") };
  const [backup, restore, start, ...untested] = pageAt("docs/guides/backup.md", places).argsOf("outturn");
  expect(untested).toEqual([]);
  for (const args of [backup, restore]) expect(await spawnOutturn(args, { cwd }).exited).toBe(0);
  expect(await itemsAt(await startOutturn([...start, ...GATEWAY], { cwd }))).toEqual({ [index]: 1 });
});

test("upgrade: the totals carry on from the first release, which can go back to the copy", async () => {
  const [index, cwd, { main }, port] = [newIndex(), scratchFolder(), await buildRelease(), await freePort()];
  const [http, data] = [`http://127.0.0.1:${port}`, join(cwd, "data")];
  const guide = pageAt("docs/guides/upgrade.md", { "localhost:4318": http, "/var/lib/outturn": data });
  const settings = {
    gateway: { http: port, grpc: "off", data, interval: "200ms" },
    sidecar: {
      upstream: opensearch,
      gateway: [http],
      listen: await freePort(),
      admin: await freePort(),
      interval: "200ms",
    },
    sinks: {},
  };
  writeFileSync(join(cwd, "outturn.yaml"), JSON.stringify(settings));
  const [validate, gateway, sidecar, ...untested] = guide.argsOf("outturn");
  expect(untested).toEqual([]);
  const [items, causes] = guide.after("curl ").map((rest) => async () => JSON.parse(await curl(rest, {})).rows);
  const counted = (value) => expect.poll(items, SLOWLY).toMatchObject([{ key: { index }, value }]);

  const [oldGateway, oldSidecar] = await Promise.all(
    [gateway, sidecar].map((args) => startOutturn(args, { cwd, main })),
  );
  await write(oldSidecar.urls.listen, index, { price: 1 });
  await counted(1);
  for (const role of ["gateway", "sidecar"]) {
    const validation = spawnOutturn(
      validate.map((arg) => arg.replace("gateway", role)),
      { cwd },
    );
    expect([await validation.exited, validation.stdout]).toEqual([0, expect.stringMatching(/^note /m)]);
  }

  await oldGateway.stop();
  await write(oldSidecar.urls.listen, index, { price: 2 });
  const [copy] = guide.argsOf("cp");
  await runTool("cp", copy);
  await startOutturn(gateway, { cwd });
  await counted(2);

  await oldSidecar.stop();
  await write((await startOutturn(sidecar, { cwd })).urls.listen, index, { price: "free" });
  await counted(3);
  await expect.poll(causes, SLOWLY).toMatchObject([{ key: { cause: "mapping_conflict" }, value: 1 }]);

  const back = await startOutturn([...gateway, "--http=0", `--data=${copy.at(-1)}`], { cwd, main });
  expect(await itemsAt(back)).toEqual({ [index]: 1 });
});

test("Kafka consumer: the example prints a failure's cause", async () => {
  const index = newIndex();
  const guide = pageAt("docs/guides/kafka-consumer.md", {
    "localhost:9092/outturn": `${kafka}/${index}`,
    "localhost:9092 outturn": `${kafka} ${index}`,
  });
  const [validate, start, ...untested] = guide.argsOf("outturn");
  expect(untested).toEqual([]);
  const gateway = await startOutturn([...start, ...GATEWAY]);
  const { urls } = await startOutturn([
    "sidecar",
    "--upstream",
    opensearch,
    "--gateway",
    gateway.urls.http,
    ...SIDECAR,
  ]);
  for (const price of [1, "free"]) await write(urls.listen, index, { price });
  // The shared broker makes the topic at the first send.
  const sent = async () => (await (await fetch(`${gateway.urls.http}/api/sinks`)).json()).sinks[0].sent.records;
  await expect.poll(sent, SLOWLY).toBeGreaterThan(0);
  expect(await spawnOutturn([...validate, ...GATEWAY]).exited).toBe(0);

  const example = spawn(process.execPath, guide.argsOf("node")[0], { cwd: root });
  onTestFinished(() => example.kill("SIGKILL"));
  let printed = "";
  example.stdout.on("data", (text) => {
    printed += text;
  });
  await expect.poll(() => printed, SLOWLY).toContain('{"cause":"mapping_conflict","subject":"price","failed":1}');
});
