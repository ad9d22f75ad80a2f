// Each deployment file goes through its own tool, and the product starts on what the file holds.
import { execFile } from "node:child_process";
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, inject, test } from "vitest";
import { parse, parseAllDocuments } from "yaml";
import { buildKustomize, promqlClient } from "../servers/index.js";
import { fetchLinters } from "../servers/linters.js";
import { runTool } from "../servers/tools.js";
import { scratchFolder } from "../support/command.ts";
import { freeAddress, hostOf, image, read, readYaml, root, Site } from "../support/deployment.ts";

const linters = await fetchLinters();

/** Sends one bad search through a sidecar, and waits for its count in the shared Prometheus. */
async function expectCounted(sidecar, labels) {
  const { query } = promqlClient(inject("servers").prometheus);
  const response = await fetch(`${sidecar.urls.listen}/deploy-no-such-index/_search`);
  expect((await response.json()).error.type).toBe("index_not_found_exception");
  const series = `outturn_requests_total{${labels}, reason="index_not_found_exception"}`;
  await expect.poll(async () => (await query(series)).map(({ value }) => value[1]), { interval: 250 }).toEqual(["1"]);
}

describe("the image", () => {
  test("passes hadolint", async () => {
    expect(await runTool(linters.hadolint, ["deploy/Dockerfile"], { cwd: root })).toBe("");
  });

  test("demands a token by default, and its health check follows the process", async () => {
    // Only the configuration is checked here, since this one time the addresses stay as they are.
    const main = join(root, "dist/cli/main.js");
    await expect(runTool(process.execPath, [main, "validate", "--offline"], { env: image.env })).rejects.toThrow(
      /token/,
    );

    const site = await Site.container({});
    const check = () =>
      runTool(process.execPath, [site.move(image.healthCheck[1])], { env: site.variables(image.env) });
    const gateway = await site.startImage(image.command, { OUTTURN_INGEST_TOKEN: "secret" });
    expect(await check()).toMatch(/: 200/);
    expect(await gateway.stop()).toBe(0);
    await expect(check()).rejects.toThrow(/ECONNREFUSED/);
  });
});

test("docker-compose accepts its file, which publishes on loopback only and mounts files that exist", async () => {
  const { services } = parse(await runTool("docker-compose", ["--file", join(root, "docker-compose.yml"), "config"]));
  const written = Object.values(readYaml("docker-compose.yml").services);
  expect(Object.keys(services)).toEqual([
    "gateway",
    "grafana",
    "kafka",
    "opensearch",
    "prometheus",
    "sidecar",
    "traffic",
  ]);
  expect(written.flatMap(({ ports = [] }) => ports).filter((port) => !port.startsWith("127.0.0.1:"))).toEqual([]);
  const mounted = written.flatMap(({ volumes = [] }) => volumes).map((volume) => volume.split(":")[0]);
  expect(mounted.filter((path) => path.startsWith(".") && !existsSync(join(root, path)))).toEqual([]);
});

test("Grafana is pointed at the stack's Prometheus and at the dashboards that are mounted", () => {
  const { grafana, prometheus } = readYaml("docker-compose.yml").services;
  const [source] = readYaml("deploy/compose/grafana/datasources.yml").datasources;
  const [provider] = readYaml("deploy/compose/grafana/dashboards.yml").providers;
  expect(prometheus.command).toContain(`--web.listen-address=${hostOf(source.url).replace("prometheus", "0.0.0.0")}`);
  expect(grafana.volumes).toContain(`./deploy/grafana:${provider.options.path}:ro`);
  const home = grafana.environment.GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH;
  expect(JSON.parse(read(home.replace(provider.options.path, "deploy/grafana"))).uid).toBe("outturn-cluster");
});

describe("Kubernetes", () => {
  const build = async (folder) => runTool(await buildKustomize(), ["build", join(root, "deploy/kubernetes", folder)]);

  test.each(["base", "example", "fleet"])("%s builds, and fits the API's schemas", async (folder) => {
    const file = join(scratchFolder(), "built.yaml");
    const text = await build(folder);
    const validate = () => runTool(linters.python, [linters.kubernetesValidate, "--strict", file]);
    writeFileSync(file, text);
    expect((await validate()).match(/passed for resource/g)).toHaveLength(parseAllDocuments(text).length);
    writeFileSync(file, text.replace("livenessProbe", "livenesProbe"));
    await expect(validate()).rejects.toThrow(/livenesProbe/);
  });

  test("the fleet's pods find each other on the overlay's settings", async () => {
    const { kafka, prometheus } = inject("servers");
    const objects = parseAllDocuments(await build("fleet")).map((document) => document.toJS());
    const { replicas, template } = objects.find(({ kind }) => kind === "StatefulSet").spec;
    const { data, metadata } = objects.find(({ kind }) => kind === "ConfigMap");
    expect(template.spec.volumes[0].configMap.name).toBe(metadata.name);
    const env = { OUTTURN_READ_TOKEN: "read", OUTTURN_GROUP: `overlay-${Date.now()}` };
    async function startPod() {
      const site = await Site.container({ "kafka:9092": kafka, "prometheus:9090": hostOf(prometheus) });
      site.write("/etc/outturn/outturn.yaml", data["outturn.yaml"]);
      return site.startImage(template.spec.containers[0].args, env);
    }
    const [pod] = await Promise.all(Array.from({ length: replicas }, startPod));
    const url = `${pod.urls.http}/api/query?metric=outturn.fleet.owned_partitions&by=node&where=state:serving`;
    const shares = async () =>
      (await (await fetch(url, { headers: { authorization: "Bearer read" } })).json()).rows?.map(({ value }) => value);
    await expect.poll(shares, { timeout: 120_000, interval: 250 }).toEqual([4, 4, 4]);
  });

  test("the gateway and the sidecar run as their pods say, and answer their probes", async () => {
    const { opensearch, prometheus } = inject("servers");
    const objects = parseAllDocuments(await build("example")).map((document) => document.toJS());
    const find = (kind, name) => objects.find((each) => each.kind === kind && each.metadata.name === name);
    const podName = `opensearch-${Date.now()}`;

    async function startContainer(site, pod, container) {
      const fields = { "metadata.name": podName };
      for (const [name, value] of Object.entries(pod.metadata.labels)) fields[`metadata.labels['${name}']`] = value;
      const env = Object.fromEntries(
        container.env.map(({ name, valueFrom: { secretKeyRef, fieldRef } }) => [
          name,
          secretKeyRef ? `${secretKeyRef.name}-${secretKeyRef.key}` : fields[fieldRef.fieldPath],
        ]),
      );
      // Kubernetes describes each Service to each pod, in variables that look like Outturn's own.
      const links = { OUTTURN_GATEWAY_SERVICE_HOST: "127.0.0.1", OUTTURN_GATEWAY_PORT: "tcp://outturn-gateway:4318" };
      const outturn = await site.startImage(container.args, { ...env, ...links });
      for (const { httpGet } of [container.startupProbe, container.livenessProbe, container.readinessProbe]) {
        const port = container.ports.find(({ name }) => name === httpGet.port)?.containerPort ?? httpGet.port;
        expect((await fetch(site.move(`http://0.0.0.0:${port}${httpGet.path}`))).status).toBe(200);
      }
      return outturn;
    }

    const gatewayPod = find("StatefulSet", "outturn-gateway").spec.template;
    const service = await freeAddress();
    const places = { "outturn-gateway:4318": service, "prometheus:9090": hostOf(prometheus) };
    const gatewaySite = await Site.container({ ...places, "0.0.0.0:4318": service });
    const [container] = gatewayPod.spec.containers;
    const mountOf = (volume) => container.volumeMounts.find(({ name }) => name === volume).mountPath;
    expect(mountOf("data")).toBe(image.env.OUTTURN_DATA);
    for (const [file, text] of Object.entries(find("ConfigMap", gatewayPod.spec.volumes[0].configMap.name).data)) {
      gatewaySite.write(`${mountOf("config")}/${file}`, text);
    }
    const gateway = await startContainer(gatewaySite, gatewayPod, container);

    const nodePod = find("StatefulSet", "opensearch").spec.template;
    const [native] = nodePod.spec.initContainers;
    expect(native.restartPolicy).toBe("Always");
    const [{ name: volume, mountPath }] = native.volumeMounts;
    expect(nodePod.spec.volumes.map(({ name }) => name)).toContain(volume);
    expect(native.args).toContain(`--state=${mountPath}`);
    const nodeSite = await Site.container({ ...places, "127.0.0.1:9200": hostOf(opensearch) });
    const sidecar = await startContainer(nodeSite, nodePod, native);
    const { targetPort } = find("Service", "opensearch").spec.ports[0];
    expect(hostOf(sidecar.urls.listen)).toBe(nodeSite.move(`0.0.0.0:${targetPort}`));

    await expectCounted(sidecar, `job="trial", instance="${podName}"`);
    expect((await fetch(`${gateway.urls.http}/api/nodes`)).status).toBe(401);
    expect([await sidecar.stop(), await gateway.stop()]).toEqual([0, 0]);
  });
});

describe("systemd", () => {
  const unit = "deploy/systemd/outturn@.service";
  const socket = "deploy/systemd/outturn@sidecar.socket";

  test("accepts the units without a warning", async () => {
    // It only warns of an unknown key, and on stderr.
    const result = await new Promise((resolve) => {
      const args = ["verify", "--man=no", join(root, unit.replace("@", "@gateway")), join(root, socket)];
      execFile("systemd-analyze", args, (error, _, stderr) => resolve({ error, stderr }));
    });
    expect(result.error).toBeNull();
    expect(result.stderr).not.toMatch(/outturn@/);
  });

  test("the socket is the sidecar's own port", () => {
    const { listen } = readYaml("deploy/systemd/outturn.yaml").sidecar;
    expect(read(socket).split("\n")).toEqual(
      expect.arrayContaining([`ListenStream=${listen}`, "FileDescriptorName=listen"]),
    );
  });

  test("both roles run on the unit's command and the one configuration file", async () => {
    const { opensearch, prometheus } = inject("servers");
    const places = { "127.0.0.1:9200": hostOf(opensearch), "127.0.0.1:9090": hostOf(prometheus) };
    for (const port of [9201, 9464, 4317, 4318]) places[`127.0.0.1:${port}`] = await freeAddress();
    const site = new Site(places);
    site.write("/etc/outturn/outturn.yaml", read("deploy/systemd/outturn.yaml"));
    const [, ...command] = /^ExecStart=(.*)$/m.exec(read(unit))[1].split(" ");
    // The shared node's own names may be in use by another test.
    const secrets = { OUTTURN_CLUSTER: `systemd-${Date.now()}` };
    const start = (role) =>
      site.start(
        command.map((word) => word.replace("%i", role)),
        { STATE_DIRECTORY: `/var/lib/outturn-${role}`, ...secrets },
      );

    const [gateway, sidecar] = await Promise.all([start("gateway"), start("sidecar")]);
    await expectCounted(sidecar, `job="${secrets.OUTTURN_CLUSTER}"`);
    expect([await sidecar.stop(), await gateway.stop()]).toEqual([0, 0]);
    expect(existsSync(site.move("/var/lib/outturn-gateway"))).toBe(true);
    expect(existsSync(site.move("/var/lib/outturn-sidecar"))).toBe(true);
  });
});
