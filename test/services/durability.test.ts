import { execFileSync } from "node:child_process";
import { statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { scratchFolder, startOutturn } from "../support/command.ts";
import { survivesKills } from "../support/crash.ts";
import { delta, exportOf, point } from "../support/exports.ts";

test("totals are exact and never fall, through a hundred kills", () => survivesKills(100, 2), 900_000);

test("a store that cannot grow gives 503, and recovers without a restart", async () => {
  const data = scratchFolder();
  const gateway = await startOutturn([
    "gateway",
    "--http",
    "0",
    "--grpc",
    "off",
    "--data",
    data,
    "--interval",
    "100ms",
  ]);
  // A limit on the size of the gateway's files fails its writes as a full disk does, and needs no privileges.
  const limitFiles = (bytes) => execFileSync("prlimit", ["--pid", `${gateway.child.pid}`, `--fsize=${bytes}:`]);
  const get = (path) => fetch(new URL(path, gateway.urls.http));
  const total = async () => (await (await get("/api/query?metric=m")).json()).rows[0].value;
  const send = (time) =>
    fetch(new URL("/v1/metrics", gateway.urls.http), {
      method: "POST",
      headers: { "content-type": "application/x-protobuf" },
      body: exportOf("n1", delta("m", ...Array.from({ length: 200 }, (_, i) => point(time - 1, time, 1, { time, i })))),
    });

  let time = 1;
  expect((await send(time)).status).toBe(200);
  for (const _ of [1, 2]) {
    limitFiles(statSync(join(data, "store.mdb")).size);
    let response = await send(++time);
    while (response.status === 200) response = await send(++time);
    expect([response.status, response.headers.has("retry-after")]).toEqual([503, true]);
    expect(await total()).toBe(200 * (time - 1));

    limitFiles("unlimited");
    await expect.poll(async () => (await send(time)).status).toBe(200);
    await expect.poll(async () => (await get("/readyz")).status).toBe(200);
    expect(await total()).toBe(200 * time);
  }
  expect(await gateway.stop()).toBe(0);
  expect(gateway.stderr).toContain("The store cannot be written");
  const counts = gateway.records().filter(({ metric }) => metric !== "outturn.health.status");
  expect(counts.reduce((sum, { increase }) => sum + increase, 0)).toBe(200 * time);
});
