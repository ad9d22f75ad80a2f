import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { HEALTH_DEFAULTS } from "@outturn/model";
import { startSidecar } from "@outturn/sidecar";
import { expect, onTestFinished, test } from "vitest";
import { memoryLog, serve, settingsOf } from "./wire.ts";

function documentedRoutes() {
  const page = readFileSync(new URL("../../docs/sidecar.md", import.meta.url), "utf8");
  const [, section] = /^## The admin listener$(.*?)^## /ms.exec(page);
  const listed = Array.from(section.matchAll(/^\| `([A-Z]+ \S+)` \|/gm), ([, route]) => route);
  const prefixes = Array.from(section.matchAll(/`(\/_plugins\S+)`/g), ([, prefix]) => prefix);
  const moved = prefixes.flatMap((prefix) => listed.map((route) => route.replace("/api/health", prefix)));
  return [...new Set([...listed, ...moved])].sort();
}

test("the docs list the admin listener's routes, and each of them answers", async () => {
  const upstream = await serve(createServer((_, response) => response.end('{"status":"green"}')));
  const health = { ...HEALTH_DEFAULTS, requestTimeOutSeconds: 60, targets: [] };
  const sidecar = await startSidecar({ settings: settingsOf({ upstream }), health, log: memoryLog() });
  onTestFinished(() => sidecar.close());

  const [, ...served] = (await (await fetch(sidecar.urls.admin)).text()).trim().split("\n");
  expect(served.sort()).toEqual(documentedRoutes());
  for (const route of served) {
    const [method, path] = route.split(" ");
    const { status } = await fetch(sidecar.urls.admin + path.replace("{id}", "opensearch"), { method });
    expect([route, status]).toEqual([route, 200]);
  }
});
