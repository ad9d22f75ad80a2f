import { spawn } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { freePort } from "../../../test/servers/free-port.js";
import { findOnPath } from "../../../test/servers/tools.js";
import { report, scratch, startCommand } from "../../measure.js";

/** Ends the benchmark, with a row that says so, if a program is missing. */
export function needs(...programs) {
  const missing = programs.filter((program) => !findOnPath(program));
  if (missing.length === 0) return;
  report({ work: "Not measured", ours: "", peer: `${missing.join(" and ")} not on PATH` });
  process.exit();
}

/** Starts a program that serves HTTP on the port it is given. It is killed when the benchmark ends. */
export async function startServer(commandFor) {
  const port = await freePort();
  const [command, ...args] = commandFor(port);
  const child = spawn(command, args, { stdio: ["ignore", "ignore", "inherit"] });
  process.on("exit", () => child.kill("SIGKILL"));
  child.unref();
  const url = `http://127.0.0.1:${port}`;
  for (let tries = 0; !(await fetch(url).catch(() => false)); tries++) {
    if (tries === 200) throw new Error(`${command} did not start.`);
    await sleep(50);
  }
  return { url, pid: child.pid };
}

function startNginx(http, location) {
  return startServer((port) => {
    const folder = scratch();
    const config = `daemon off; master_process off; pid ${folder}/pid; events {}
      http { access_log off; keepalive_requests 1000000000; ${http} server { listen 127.0.0.1:${port}; location / { ${location} } } }`;
    writeFileSync(join(folder, "nginx.conf"), config);
    return ["nginx", "-e", "stderr", "-c", join(folder, "nginx.conf")];
  });
}

const SEARCH_REPLY = JSON.stringify({
  took: 1,
  timed_out: false,
  _shards: { total: 1, successful: 1, failed: 0 },
  hits: { hits: [] },
});

/** Answers everything with a small search reply, at next to no cost. */
export function startUpstream() {
  return startNginx("", `default_type application/json; return 200 '${SEARCH_REPLY}';`);
}

export function startNginxProxy(upstream) {
  const pool = `upstream node { server ${new URL(upstream).host}; keepalive 64; keepalive_requests 1000000000; }`;
  return startNginx(pool, 'proxy_pass http://node; proxy_http_version 1.1; proxy_set_header Connection "";');
}

/** A sidecar that pushes to a gateway of its own. `finish` stops both, and gives the gateway's total of a metric. */
export async function startSidecar(upstream, ...flags) {
  const gateway = await startCommand(["gateway", "--http", "0", "--grpc", "off", "--data", scratch()]);
  const args = [
    "sidecar",
    "--upstream",
    upstream,
    "--gateway",
    gateway.urls.http,
    "--cluster",
    "c",
    "--node",
    "n",
    "--listen",
    "0",
    "--admin",
    "0",
    ...flags,
  ];
  const sidecar = await startCommand(args);
  const finish = async (metric) => {
    await sidecar.stop();
    const { rows } = await (await fetch(`${gateway.urls.http}/api/query?metric=${metric}`)).json();
    await gateway.stop();
    return rows[0].value;
  };
  return { url: sidecar.urls.listen, pid: sidecar.pid, args, finish };
}
