import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { freePort } from "./free-port.js";
import { answers, Server } from "./server.js";
import { requireTool } from "./tools.js";

/**
 * Starts HAProxy in front of some servers, which it takes in turn.
 * @param {object} options
 * @param {string[]} options.backends URLs, or `host:port`.
 * @param {"http" | "tcp"} [options.mode]
 * @param {string} [options.serverOptions] Added to each `server` line, such as `check inter 200ms`.
 * @param {string[]} [options.lines] Added to the `listen` section, such as `option httpchk GET /`.
 * @returns {Promise<Server & { url: string, stats: () => Promise<Record<string, string>[]> }>}
 *   `stats` gives each backend's row of HAProxy's statistics, in order.
 */
export async function startHaproxy({ backends, mode = "http", serverOptions = "", lines = [] }) {
  const command = requireTool("haproxy");
  const [address, statsAddress] = [`127.0.0.1:${await freePort()}`, `127.0.0.1:${await freePort()}`];
  const statsUrl = `http://${statsAddress}/;csv`;
  const hostOf = (backend) => (backend.includes("://") ? new URL(backend).host : backend);
  const config = `
global
  maxconn 1000
  nbthread 1
defaults
  timeout connect 5s
  timeout client 120s
  timeout server 120s
frontend stats
  mode http
  bind ${statsAddress}
  stats uri /
listen balanced
  mode ${mode}
  bind ${address}
  balance roundrobin
  ${lines.join("\n  ")}
  ${backends.map((backend, i) => `server s${i + 1} ${hostOf(backend)} ${serverOptions}`).join("\n  ")}
`;

  const server = await Server.launch("haproxy", async (dir) => {
    await writeFile(join(dir, "haproxy.cfg"), config);
    return { command, args: ["-db", "-f", "haproxy.cfg"], isReady: () => answers(statsUrl) };
  });
  const stats = async () => {
    const csv = await (await fetch(statsUrl)).text();
    const [names, ...rows] = csv.split("\n").map((line) => line.replace("# ", "").split(","));
    return rows
      .map((row) => Object.fromEntries(names.map((name, i) => [name, row[i]])))
      .filter(({ svname }) => /^s\d+$/.test(svname));
  };
  return Object.assign(server, { url: `http://${address}`, stats });
}
