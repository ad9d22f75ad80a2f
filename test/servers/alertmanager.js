import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { freePort } from "./free-port.js";
import { answers, Server } from "./server.js";
import { requireTool } from "./tools.js";

const NOTIFY_NOBODY = { route: { receiver: "nobody" }, receivers: [{ name: "nobody" }] };

/**
 * Starts one Alertmanager, with no peers.
 * @param {object} [options]
 * @param {object | string} [options.config] alertmanager.yml, as an object or as text.
 * @param {string[]} [options.flags] Added to the command line.
 * @returns {Promise<Server & { url: string, alerts: () => Promise<object[]> }>} `alerts` gives the unresolved ones.
 */
export async function startAlertmanager({ config = NOTIFY_NOBODY, flags = [] } = {}) {
  const command = requireTool("prometheus-alertmanager");
  const address = `127.0.0.1:${await freePort()}`;
  const url = `http://${address}`;

  const server = await Server.launch("alertmanager", async (dir) => {
    await writeFile(join(dir, "alertmanager.yml"), typeof config === "string" ? config : JSON.stringify(config));
    const own = ["--config.file=alertmanager.yml", "--storage.path=data", "--cluster.listen-address="];
    return {
      command,
      args: [...own, `--web.listen-address=${address}`, ...flags],
      isReady: () => answers(`${url}/-/ready`),
    };
  });
  return Object.assign(server, { url, alerts: async () => (await fetch(`${url}/api/v2/alerts`)).json() });
}
