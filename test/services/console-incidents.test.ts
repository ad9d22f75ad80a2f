// The console's first screen and the terminal's views, against real gateways and a real sidecar.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { expect, inject, onTestFinished, test } from "vitest";
import { expectAccessible, link, rowsOf, textOf, useBrowser } from "../console/browser.ts";
import { queueFullOn, send, startGateway, startNode, startProxy } from "../console/fleet.ts";
import { freePort } from "../servers/index.js";
import { buildRelease } from "../servers/release.js";
import { scratchFolder, spawnOutturn, startOutturn } from "../support/command.ts";
import { root } from "../support/deployment.ts";
import { startReceiver } from "../support/sinks.ts";

const open = useBrowser();
const pod = (n) => `opensearch-cluster-data-hot-7d9f8b6c5d-x2k4${n}`;
const RUN = ["--listen", "0", "--admin", "off", "--http", "0", "--grpc", "off", "--interval", "500ms"];

function closingAfter(closeAfter) {
  const file = join(scratchFolder(), "outturn.yaml");
  writeFileSync(file, `incidents: {closeAfter: ${closeAfter}}`);
  return ["--config", file];
}

async function top(url, ...flags) {
  const command = spawnOutturn(["top", "--gateway", url, ...flags]);
  expect(await command.exited).toBe(0);
  expect(command.stdout.split("\n").filter((line) => line.length > 80)).toEqual([]);
  return command.stdout.replace(/\s+/g, " ");
}

/** No table may hide a column behind its scroll bar, at the page's width or at a phone's. */
async function expectNothingHidden(page) {
  const wide = page.viewportSize();
  const hidden = (all) => all.filter((one) => one.scrollWidth > one.clientWidth).map((one) => one.ariaLabel);
  for (const viewport of [{ width: 375, height: 700 }, wide]) {
    await page.setViewportSize(viewport);
    const boxes = page.locator(viewport === wide ? ".scroll" : ".scroll:has(.stacks)");
    await expect.poll(() => boxes.evaluateAll(hidden)).toEqual([]);
  }
}

test("the first screen and `top` tell each incident whole, with pod names, and lead to its counts", async () => {
  const gateway = await startGateway();
  const index = "logs-kubernetes.container_logs-production";
  const nodes = [1, 2, 3].map((n) => startNode(gateway, pod(n)));
  for (const node of nodes) {
    node.track("bulk_action", (attempt) => {
      attempt.client("Filebeat");
      attempt.item({ operation: "index", index, result: "created", count: 90 });
      attempt.item({ operation: "index", index, error: queueFullOn(pod(3)), count: 10 });
    });
    await send(node, "bulk_action", 1, [{ index: "orders", error: "version_conflict_engine_exception", count: 500 }]);
  }
  await send(nodes[0], "bulk_action", 1, [
    { index: "billing", result: "created" },
    { index: "billing", status: 403, cause: "index_blocked", subject: "write" },
  ]);
  const { url } = await startProxy(gateway);
  const page = await open(url);

  const incidents = page.getByRole("list", { name: "Open incidents" }).locator("> li");
  const sentence = `The write queue of ${pod(3)} is full`;
  await textOf(incidents.locator(".lead")).toBe(`Writes to billing are blocked ${sentence}`);
  const [, told] = (await (await fetch(`${url}api/incidents`)).json()).incidents;
  const since = new Date(told.since).toLocaleTimeString("en-GB", { timeZone: "Asia/Kolkata" });
  const via = `via ${pod(1)}, ${pod(2)}, ${pod(3)}`;
  await textOf(incidents.last()).toMatch(
    new RegExp(
      `^Warning ${sentence} on ${pod(3)} ${via} since ${since} \\(\\d+ s\\) in ${index} from Filebeat ` +
        "Next: GET _cat/thread_pool/write\\?v Runbook Counts 10.0% 30 failed$",
    ),
  );
  expect(await link(incidents.last(), "Runbook").evaluate(({ href }) => href)).toBe(`${url}runbook#queue_full`);
  await textOf(page.locator(".usual")).toMatch(/^Usual: version conflict in orders, [\d,.]+ a \w+$/);
  expect(await top(gateway.urls.http)).toMatch(
    new RegExp(
      `CRITICAL Writes to billing are blocked .* WARNING ${sentence} on ${pod(3)}; via .* 30 failed \\(10.0%\\)`,
    ),
  );
  await expectAccessible(page, "incidents");

  await link(incidents.last(), "Counts").click();
  await rowsOf(page, "Causes").toEqual([expect.stringMatching(`^queue_full write ${pod(3)} 30 100% `)]);
  await rowsOf(page, "By client").toEqual(["Filebeat 30"]);
  await link(page.getByRole("region", { name: "By node" }), pod(1)).click();
  await rowsOf(page, "By index").toEqual([`${index} 10`]);
  await link(page, "Clear all").click();
  await rowsOf(page, "Causes").toHaveLength(3);
  await expectNothingHidden(page);
  await expectAccessible(page, "causes");

  await link(page, "Failures").click();
  await rowsOf(page, "Failures now").toHaveLength(3);
  await expectNothingHidden(page);
  await expectAccessible(page, "pod-failures");
  await page.getByRole("link", { name: /^Nodes/ }).click();
  await rowsOf(page, "Nodes").toEqual(
    [`${pod(3)} at fault`, `${pod(1)} live`, `${pod(2)} live`].map((text) => expect.stringContaining(text)),
  );
  await expectNothingHidden(page);
  await expectAccessible(page, "pod-nodes");
});

test("under `run`, the empty page asks for no sidecar, a dead engine is green nowhere, and its incident closes", async () => {
  const port = await freePort();
  // The real engine is shared, so it dies and returns by way of a relay.
  const relay = createServer(async ({ url }, reply) => {
    const answer = await fetch(inject("servers").opensearch + url);
    reply.writeHead(answer.status, { "content-type": "application/json" }).end(await answer.text());
  });
  const kill = () => void relay.close().closeAllConnections();
  onTestFinished(kill);
  const { urls } = await startOutturn(["run", "--upstream", `http://127.0.0.1:${port}`, ...RUN, ...closingAfter("3s")]);
  const page = await open(`${urls.http}/`);
  await textOf(page.locator(".lead")).toBe("Waiting for the first counts");
  expect(await page.locator("main").innerText()).not.toContain("outturn sidecar");

  await once(relay.listen(port, "127.0.0.1"), "listening");
  await textOf(page.locator(".lead")).toBe("Nothing is failing");
  const check = { method: "POST", headers: { "content-type": "application/json" }, body: '{"triggerType": "Manual"}' };
  await expect
    .poll(async () => (await fetch(`${urls.http}/api/health/liveness`, check)).text())
    .toContain('"pluginId":"opensearch"');
  kill();
  await expect
    .poll(async () => (await fetch(`${urls.listen}/_search`)) && page.locator(".lead").first().innerText())
    .toMatch(/ is down$/);
  expect(await top(urls.http)).toMatch(/^Last 5m, nodes: 0 live, 1 down .* CRITICAL \S+ is down on /);
  await page.getByRole("link", { name: /^Nodes/ }).click();
  await rowsOf(page, "Nodes").toEqual([expect.stringContaining("engine down")]);
  expect(await page.locator("main .good").count()).toBe(0);
  await page.getByRole("link", { name: /^Health/ }).click();
  const grid = page.getByRole("region", { name: /^Health of (?!outturn-gateway)/ });
  await textOf(grid).toMatch(/not known engine down|RED/);
  expect(await grid.locator(".good").count()).toBe(0);
  await expectAccessible(page, "dead");

  await once(relay.listen(port, "127.0.0.1"), "listening");
  await page.getByRole("link", { name: /^Incidents/ }).click();
  await textOf(page.locator(".finding .lead")).toBe("Nothing is failing");
  const closed = page.getByRole("list", { name: "Closed incidents" });
  await closed
    .getByText(/ is down ended /)
    .first()
    .click();
  await textOf(closed.locator(".incident").first()).toMatch(/^Critical \S+ is down on /);
  await expectAccessible(page, "closed");
});

test("against a released gateway, the console and `top` say so and show its counts", async () => {
  const [released, current] = await Promise.all([startGateway(await buildRelease()), startGateway()]);
  await send(startNode(released, "n1"), "bulk_action", 1, [{ index: "logs", error: "mapper_parsing_exception" }]);
  const proxy = await startProxy(current);
  proxy.api = released;
  const page = await open(proxy.url);
  await textOf(page.locator(".lead")).toBe("This gateway is too old to name incidents");
  await rowsOf(page, "Failures now").toEqual([expect.stringContaining("mapper_parsing_exception")]);
  await textOf(page.getByRole("alert")).toBe("");
  expect(await top(released.urls.http)).toMatch(/too old to name incidents\. .* 400 mapper_parsing_exception/);
}, 600_000);

test("on a terminal, `run` says where things are, then shows an incident open and close, and no record", async () => {
  const command = [process.execPath, join(root, "dist/cli/main.js"), "run", "--upstream", inject("servers").opensearch];
  const python = ["-c", "import pty, sys; pty.spawn(sys.argv[1:])", ...command, ...RUN, ...closingAfter("3s")];
  const terminal = spawn("python3", python, { cwd: scratchFolder() });
  const closed = once(terminal, "close");
  onTestFinished(() => terminal.stdin.write("\x03") && closed);
  let screen = "";
  terminal.stdout.on("data", (text) => {
    screen += text;
  });
  await expect.poll(() => screen).toMatch(/Point clients at +http:\S+\s+Console +http:\S+\//);
  const [, clients] = /Point clients at +(\S+)/.exec(screen);
  await expect
    .poll(async () => (await fetch(`${clients}/no-such-index/_search`)) && screen)
    .toMatch(/^WARNING {3}no-such-index does not exist/m);
  await expect.poll(() => screen).toMatch(/^CLOSED {4}no-such-index does not exist/m);
  expect(screen).not.toMatch(/outturn\.requests|[{}]/);
});

test("in a pipe, `run` logs an incident as it opens and closes, and stdout stays the sinks'", async () => {
  const hook = await startReceiver();
  const flags = ["--upstream", inject("servers").opensearch, "--sink", `webhook=${hook.url}`];
  const run = await startOutturn(["run", ...flags, ...RUN, ...closingAfter("3s")]);
  const logged = () => (run.stderr.match(/^\{.*"cause":"index_missing".*\}$/gm) ?? []).map((line) => JSON.parse(line));
  const summary = expect.stringContaining("no-such-index does not exist");
  await expect
    .poll(async () => (await fetch(`${run.urls.listen}/no-such-index/_search`)) && logged()[0])
    .toMatchObject({ level: "info", msg: "incident opened", severity: "warning", summary, next: expect.any(String) });
  await expect.poll(logged).toContainEqual(expect.objectContaining({ msg: "incident closed", id: logged()[0].id }));
  expect(run.stdout).toBe("");
});
