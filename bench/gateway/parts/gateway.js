import { once } from "node:events";
import { scratch, scratchFile, startCommand } from "../../measure.js";

const PROBE = { nodeArgs: ["--import", new URL("probe.js", import.meta.url).href], stdio: ["ipc"] };

/** With `probed`, `longestBlock()` gives the longest delay of its event loop since the last call, in milliseconds. */
export async function startGateway({ data = scratch(), interval = "5s", sinks = {}, from, probed = false } = {}) {
  const config = JSON.stringify({ gateway: { http: 0, grpc: "off", data, interval, from }, sinks });
  const gateway = await startCommand(["gateway", "--config", scratchFile("outturn.yaml", config)], probed ? PROBE : {});
  const url = gateway.urls.http;
  const get = async (path) => (await fetch(url + path)).json();
  const total = async (metric) => (await get(`/api/query?metric=${metric}`)).rows?.[0]?.value ?? 0;
  const longestBlock = async () => {
    gateway.child.send("block");
    return (await once(gateway.child, "message"))[0];
  };
  return { ...gateway, url, data, get, total, longestBlock };
}
