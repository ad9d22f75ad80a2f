import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { IndexingPressure } from "@outturn/instrumentation";
import { expect, test } from "vitest";
import { expectAccessible, link, rowsOf, textOf, useBrowser } from "../console/browser.ts";
import { queueFullOn, send, startGateway, startNode, startProxy, startUpgrade } from "../console/fleet.ts";
import { freePort } from "../servers/free-port.js";
import { scratchFolder } from "../support/command.ts";

const open = useBrowser();
const holding = (...texts) => texts.map((text) => expect.stringContaining(text));
const button = (page, name) => page.getByRole("button", { name });
const goTo = (page, name) => page.getByRole("navigation", { name: "Pages" }).getByRole("link", { name }).click();

test("the failures say which action fails, via which node, why and since when", async () => {
  const began = Date.now();
  const { gateway, n3 } = await startUpgrade();
  const ended = Date.now();
  const page = await open(`${gateway.urls.http}/#/overview`);

  const headline = page.locator("tbody tr").first();
  const since = Date.parse(await headline.locator("time").getAttribute("datetime"));
  expect(since).toBeGreaterThanOrEqual(began);
  expect(since).toBeLessThanOrEqual(ended);
  await textOf(headline).toContain(new Date(since).toLocaleTimeString("en-GB", { timeZone: "Asia/Kolkata" }));
  await textOf(page.locator(".figure")).toBe(
    "1.3% 5 of 400 requests 10.9% 330 of 3,030 items 25.8% 103 of 400 requests",
  );
  await rowsOf(page, "Failures now").toEqual([
    expect.stringMatching(/^bulk_action items rejected_execution_exception 429 rejected n3 logs-\* .* 300 30.0%$/),
    expect.stringMatching(/^bulk_action items mapper_parsing_exception 400 client error n4 logs-app .* 30 100%$/),
    expect.stringMatching(/^search_action requests HTTP 503 503 server error n1 – .* 5 5.2%$/),
  ]);
  const isPainted = (canvas) => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    return data.some((red, i) => i % 4 === 0 && data[i + 3] === 255 && red - data[i + 2] > 100);
  };
  await expect.poll(() => page.locator("canvas").nth(1).evaluate(isPainted)).toBe(true);
  await expectAccessible(page, "overview");

  await goTo(page, "Nodes");
  await rowsOf(page, "Nodes").toEqual(
    holding(
      "n1 live 3.0 197 2.5%",
      "n2 live 3.0 100 0%",
      "n3 live 3.1 100 0% 100% 1,000 30.0%",
      "n4 live 3.0 3 0% 100% 30 100%",
    ),
  );
  await expectAccessible(page, "nodes");

  await send(n3, "bulk_action", 1, [{ index: "logs", error: queueFullOn("n3"), count: 5 }]);
  await textOf(page.locator(".finding")).toBe(
    "The write queue of n3 is full It runs 3.1, and its peers 3.0. See the incident",
  );
});

test("a click drills down, and the URL shares the view, also under a proxy's prefix", async () => {
  const { gateway } = await startUpgrade();
  const { url } = await startProxy(gateway);
  const page = await open(`${url}#/overview`);

  await link(page, "logs-*").click();
  await rowsOf(page, "Failures now").toEqual(holding("n3 logs-*"));
  await textOf(page.locator(".figure")).toContain("300 of 3,000 items");
  await link(page, "n3").click();
  await textOf(page.locator(".figure")).toContain("300 of 1,000 items");
  await link(page, "1h").click();
  await textOf(page.locator(".segments [aria-current]")).toBe("1h");
  expect(page.url()).toBe(`${url}#/overview?window=1h&node=n3&index=logs-*`);

  const shared = await open(page.url());
  await textOf(shared.locator(".figure")).toContain("300 of 1,000 items");
  await textOf(shared.locator(".segments [aria-current]")).toBe("1h");
  await link(shared, "Clear all").click();
  await rowsOf(shared, "Failures now").toHaveLength(3);
  await shared.goBack();
  await rowsOf(shared, "Failures now").toHaveLength(1);
});

test("it starts empty, fills by itself, says when the gateway is lost, and comes back", async () => {
  const [port, cwd] = [await freePort(), scratchFolder()];
  const gateway = await startGateway({ port, cwd });
  const page = await open(`${gateway.urls.http}/`);
  await textOf(page.locator(".lead")).toBe("No node is sending to this gateway");
  await textOf(page.locator("pre")).toContain(`--gateway ${gateway.urls.http} `);
  await expectAccessible(page, "empty");

  const node = startNode(gateway, "n1");
  await send(node, "search_action", 10);
  await textOf(page.locator(".lead")).toBe("Nothing is failing");

  await gateway.stop();
  await textOf(page.getByRole("alert")).toMatch(/^Lost the gateway\. .* What you see is from \d\d:/);
  await textOf(page.locator(".lead")).toBe("No incident was open at the last answer");
  await expect.poll(() => page.title()).toBe("Not live · Incidents · Outturn");
  await expectAccessible(page, "lost");

  await startGateway({ port, cwd });
  node.begin("search_action").end(500);
  await expect.poll(() => node.flush()).toBe(true);
  await goTo(page, "Failures");
  await textOf(page.locator(".figure")).toContain("1 of 11 requests");
  await textOf(page.getByRole("alert")).toBe("");
  await textOf(page.getByRole("status")).toBe("Live");
  await node.shutdown();
});

test("an answer that is incomplete or far behind is never shown as the total", async () => {
  const gateway = await startGateway();
  await send(startNode(gateway, "n1"), "search_action", 10);
  const proxy = await startProxy(gateway);
  proxy.headers = { "outturn-incomplete": "partitions 2, 5" };
  const page = await open(proxy.url);
  await textOf(page.getByRole("alert")).toMatch(/^Incomplete: .* partitions 2, 5$/);
  await textOf(page.locator(".lead")).toBe("No incident in the part that is known");
  await goTo(page, "Failures");
  await textOf(page.locator(".figure")).toContain("of ≥ 10 requests");

  proxy.headers = { "outturn-lag-seconds": "42" };
  await textOf(page.getByRole("alert")).toMatch(/^Behind: /);
  await textOf(page.getByText(/^Lag /)).toMatch(/^Lag 42/);
  await textOf(page.locator(".figure")).toContain("of ≥ 10 requests");

  proxy.headers = {};
  proxy.refusal = { status: 503, error: { reason: "Partition 2 has no owner." } };
  await textOf(page.getByRole("alert")).toContain("cannot give a complete answer. Partition 2 has no owner.");
  await link(page, "1h").click();
  await textOf(page.locator(".figure")).toBe("");

  proxy.refusal = undefined;
  await textOf(page.locator(".figure")).toContain("0 of 10 requests");
  await textOf(page.getByRole("alert")).toBe("");
});

test("the sign-in takes a token that may read, and only the operate token may check", async () => {
  const env = {
    OUTTURN_INGEST_TOKEN: "may-send",
    OUTTURN_READ_TOKEN: "may-read",
    OUTTURN_OPERATE_TOKEN: "may-operate",
  };
  const gateway = await startGateway({ env });
  await send(startNode(gateway, "n1", { token: "may-send" }), "search_action", 10);
  const page = await open(`${gateway.urls.http}/#/health`);
  const urls = [];
  page.on("request", (request) => urls.push(request.url()));
  const signIn = async (token) => {
    await page.getByLabel("Token").fill(token);
    await page.keyboard.press("Enter");
  };

  for (const [token, fault] of [
    ["wrong", "does not know this token"],
    ["schlüssel", "ASCII"],
    ["may-send", "may only send"],
  ]) {
    await signIn(token);
    await textOf(page.getByRole("alert")).toContain(fault);
  }
  await expectAccessible(page, "sign-in");

  await signIn(" may-read ");
  await textOf(page.locator("h1")).toBe("Health");
  await page.reload();
  expect(await button(page, "Check now").isDisabled()).toBe(true);

  await button(page, "Sign out").click();
  await page.reload();
  await signIn("may-operate");
  await button(page, "Check now").click();
  await textOf(page.getByRole("status")).toContain("Checked all nodes");
  expect([page.url(), ...urls, await page.evaluate(() => JSON.stringify(localStorage))].join()).not.toContain("may-");
});

test("check now reaches the nodes, and the grid, the timeline and the log show it", async () => {
  const gateway = await startGateway();
  let broken = false;
  for (const name of ["n1", "n2"]) {
    const node = startNode(gateway, name);
    node.component("mail", {
      check: () => (broken && name === "n2" ? { message: "Error", description: "The relay is down." } : {}),
    });
    for (let i = 0; i < 6; i++) node.component(`part-${i}`);
    await send(node, "search_action", 1);
  }
  const page = await open(`${gateway.urls.http}/#/health?cluster=prod`);
  await rowsOf(page, "Health checks").toHaveLength(14);
  await rowsOf(page, "Health of prod").toEqual(holding("n1 GREEN", "n2 GREEN"));

  broken = true;
  await button(page, "Check now").click();
  await textOf(page.getByRole("status")).toMatch(/Checked all nodes at .* 0 YELLOW, 1 RED\./);
  await rowsOf(page, "Health of prod").toEqual([
    expect.stringMatching(/^n2 RED since .* The relay is down\. GREEN/),
    ...holding("n1 GREEN"),
  ]);
  expect(await page.locator(".lane").first().getAttribute("aria-label")).toMatch(/^GREEN from .*, RED from /);
  await rowsOf(page, "Health checks").toHaveLength(25);
  await link(page, "Older").click();
  await rowsOf(page, "Health checks").toEqual(holding("Startup", "Startup", "Startup"));
  await expectAccessible(page, "health");

  await link(page.getByRole("navigation", { name: "Result" }), "RED").click();
  await rowsOf(page, "Health checks").toEqual(holding("RED n2 mail Liveness Manual"));
  await page.getByLabel("From", { exact: true }).fill("2020-01-01T05:30");
  await page.getByLabel("To", { exact: true }).fill("2020-01-02T05:30");
  await button(page, "Show").click();
  await rowsOf(page, "Health checks").toEqual([]);
  expect(decodeURIComponent(page.url())).toContain("from=2020-01-01T00:00:00.000Z&to=2020-01-02T00:00:00.000Z");

  await textOf(page.getByRole("navigation", { name: "Pages" })).toContain("Health 1 to look at");
});

test("pressure shows the shard that is refused, and sinks the one that lags", async () => {
  const sink = join(scratchFolder(), "archive.mjs");
  writeFileSync(sink, 'export default () => ({ async send() { throw new Error("The disk is full."); } });');
  const gateway = await startGateway({ args: ["--sink", "stdout", "--sink", sink] });
  const node = startNode(gateway, "n1");
  const pressure = new IndexingPressure({ limit: "1mb" });
  node.observe(...pressure.instruments);
  pressure.start({ shard: "[logs][0]", bytes: 1024 })();
  pressure.start({ shard: "[orders][1]", bytes: 768 * 1024 });
  expect(() => pressure.start({ shard: "[orders][1]", bytes: 512 * 1024 })).toThrow();
  await send(node, "bulk_action", 1);

  const page = await open(`${gateway.urls.http}/#/pressure`);
  await textOf(page.locator(".lead")).toBe("n1 refused 1 write to [orders][1]: the node is full");
  await rowsOf(page, "Pressure by node").toEqual(holding("n1 enforce 768 KiB 1 MiB 75.0% 1 0 node_limits"));
  await rowsOf(page, "Pressure by shard").toEqual([
    expect.stringMatching(/^\[orders]\[1] n1 768 KiB .* never$/),
    expect.stringMatching(/^\[logs]\[0] n1 0 B .* s ago$/),
  ]);
  await expectAccessible(page, "pressure");

  await goTo(page, "Sinks");
  await textOf(page.locator(".lead")).toContain("archive is failing");
  await rowsOf(page, "Sinks").toContainEqual(
    expect.stringMatching(/^archive .*retrying [1-9]\d* s .* The disk is full\./),
  );
  await rowsOf(page, "Sinks").toContainEqual(expect.stringMatching(/^stdout stdout ok /));
  await expectAccessible(page, "sinks");
});

test("the keyboard alone drills down, pauses and changes the theme, and an update does not take its place", async () => {
  const { gateway, n4 } = await startUpgrade();
  const page = await open(`${gateway.urls.http}/#/overview`);
  const focused = () => page.evaluate(() => document.activeElement.textContent);
  const tabTo = async (text, key = "Tab") => {
    for (let presses = 0; presses < 80 && (await focused()) !== text; presses++) await page.keyboard.press(key);
    expect(await focused()).toBe(text);
  };
  await rowsOf(page, "Failures now").toHaveLength(3);

  await tabTo("Skip to the content");
  await page.keyboard.press("Enter");
  await page.keyboard.press("Tab");
  expect(await focused()).toBe("1m");
  await tabTo("logs-*");
  await send(n4, "bulk_action", 1, [{ index: "logs-app", error: "mapper_parsing_exception", count: 900 }]);
  await rowsOf(page, "Failures now").toEqual(holding("n4", "n3", "n1"));
  expect(await focused()).toBe("logs-*");
  await page.keyboard.press("Enter");
  await rowsOf(page, "Failures now").toEqual(holding("n3"));

  await tabTo("Dark theme", "Shift+Tab");
  await page.keyboard.press("Space");
  await tabTo("Pause", "Shift+Tab");
  await page.keyboard.press("Space");
  await textOf(page.getByRole("status")).toMatch(/^Paused at /);
  await page.reload();
  await expect.poll(() => page.locator("html").getAttribute("data-theme")).toBe("dark");
});

test("names from traffic stay text, and each can be drilled into", async () => {
  const gateway = await startGateway();
  const markup = '<img src=x onerror="document.title=1">';
  const names = [markup, "a,b&node=c#d%", "a*", "__proto__", "left\u202eright", "long".repeat(40)];
  for (const [i, name] of names.entries()) {
    const node = startNode(gateway, name, { cluster: i === 0 ? markup : "prod" });
    await send(node, markup, 1, [
      { index: `<b>${i}</b>`, status: 400, cause: "mapping_conflict", subject: markup, count: 10 - i },
    ]);
  }
  const page = await open(`${gateway.urls.http}/`);
  await textOf(page.locator(".incident")).toContain(`does not fit the field ${markup}`);
  await textOf(page.locator(".incident")).toContain(`cluster ${markup} via ${markup}`);
  expect(await page.locator("main img, .lead b, .facts b").count()).toBe(0);
  await expectAccessible(page, "named-incidents");
  await goTo(page, "Failures");
  await rowsOf(page, "Failures now").toHaveLength(names.length);
  expect(await page.locator("main img, main td b").count()).toBe(0);
  await expectAccessible(page, "names");

  await page.getByLabel("Cluster").selectOption("prod");
  for (const [i, name] of [...names.entries()].slice(1)) {
    await rowsOf(page, "Failures now").toHaveLength(names.length - 1);
    await link(page, name.replace("\u202e", "\\u202e")).click();
    await textOf(page.locator(".figure")).toContain(` ${10 - i} of ${10 - i} items`);
    await page.goBack();
  }
});

test("the bundle carries its libraries' licences", async () => {
  const gateway = await startGateway();
  const text = await (await fetch(`${gateway.urls.http}/licenses.txt`)).text();
  expect(text).toMatch(/preact.*Permission is hereby granted.*uplot.*Permission is hereby granted/s);
});
