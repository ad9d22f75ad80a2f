// Clients that would like HTTP/2, and an engine that speaks it.
import { execFile } from "node:child_process";
import { once } from "node:events";
import { connect } from "node:http2";
import { promisify } from "node:util";
import { expect, inject, onTestFinished, test } from "vitest";
import { sidecarWith } from "../sidecar/wire.ts";

const upstream = inject("servers").engines["opensearch-3"].url;

test("curl's offer of HTTP/2 is declined, and each of its requests is counted", async () => {
  const sidecar = await sidecarWith({ upstream });
  const curl = async (url) => {
    const args = ["--silent", "--http2", "--write-out", "%{stderr}%{http_version} ", `${url}/absent/_search?q=[1-50]`];
    return (await promisify(execFile)("curl", args)).stderr;
  };
  expect(await curl(upstream)).toMatch(/^2 /);
  expect(await curl(sidecar.urls.listen)).toBe("1.1 ".repeat(50));
  expect(await sidecar.requests()).toEqual({ "search_action 404 index_not_found_exception": 50 });
});

test("a client that insists on HTTP/2 is relayed, and reported as unobserved", async () => {
  const sidecar = await sidecarWith({ upstream });
  const session = connect(sidecar.urls.listen);
  onTestFinished(() => session.destroy());
  const [headers] = await once(session.request({ ":path": "/" }).resume(), "response");
  expect(headers[":status"]).toBe(200);
  expect(await sidecar.tally("outturn_sidecar_unobserved_connections_total", ["reason"])).toEqual({ upgrade: 1 });
  expect(await sidecar.requests()).toEqual({});
});
