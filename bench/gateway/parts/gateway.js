import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { scratch, startCommand } from "../../measure.js";

/** Starts the built command with `probe()`, which gives its heap and buffers and its longest event-loop block. */
export async function startProbed(args) {
  const nodeArgs = ["--expose-gc", "--import", new URL("probe.js", import.meta.url).href];
  const running = await startCommand(args, { nodeArgs, stdio: ["ipc"] });
  const probe = async (collect = false) => {
    running.child.send({ collect });
    return (await once(running.child, "message"))[0];
  };
  return { ...running, probe };
}

export async function startGateway({ data = scratch(), interval = "5s", sinks = {}, from = undefined } = {}) {
  const config = join(scratch(), "outturn.yaml");
  writeFileSync(config, JSON.stringify({ gateway: { http: 0, grpc: "off", data, interval, from }, sinks }));
  const gateway = await startProbed(["gateway", "--config", config]);
  const url = gateway.urls.http;
  const get = async (path) => (await fetch(url + path)).json();
  const total = async (metric) => (await get(`/api/query?metric=${metric}`)).rows?.[0]?.value ?? 0;
  return { ...gateway, url, data, get, total };
}
