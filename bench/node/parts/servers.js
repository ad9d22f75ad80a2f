import { requireTool } from "../../../test/servers/tools.js";
import { scratch, scratchFile, startCommand, startServer } from "../../measure.js";

export function startNginx(http, location, certificates) {
  const { certFile, keyFile } = certificates?.server ?? {};
  const tls = certFile ? `ssl; ssl_protocols TLSv1.3; ssl_certificate ${certFile}; ssl_certificate_key ${keyFile}` : "";
  const configFor = (port) => `daemon off; master_process off; pid ${scratch()}/pid; events {}
    http { access_log off; keepalive_requests 1000000000; ${http}
      server { listen 127.0.0.1:${port} ${tls}; location / { ${location} } } }`;
  return startServer((port) => [
    requireTool("nginx"),
    "-e",
    "stderr",
    "-c",
    scratchFile("nginx.conf", configFor(port)),
  ]);
}

const SEARCH_REPLY = JSON.stringify({
  took: 1,
  timed_out: false,
  _shards: { total: 1, successful: 1, skipped: 0, failed: 0 },
  hits: {
    total: { value: 1, relation: "eq" },
    max_score: 1,
    hits: [{ _index: "logs", _id: "1", _score: 1, _source: { host: "web-1", message: "GET /products/1" } }],
  },
});

/** The URL of a server that answers everything with a small search reply, at next to no cost. */
export async function startUpstream(certificates) {
  const { port } = await startNginx("", `default_type application/json; return 200 '${SEARCH_REPLY}';`, certificates);
  return `${certificates ? "https" : "http"}://127.0.0.1:${port}`;
}

/** A sidecar that pushes to a gateway of its own. `finish` stops both, and gives the gateway's successes in a metric. */
export async function startSidecar(upstream, certificates) {
  const gateway = await startCommand(["gateway", "--http", "0", "--grpc", "off", "--data", scratch()]);
  const { server, ca } = certificates ?? {};
  const args = [
    ...["sidecar", "--upstream", upstream, "--gateway", gateway.urls.http],
    ...["--cluster", "c", "--node", "n", "--listen", "0", "--admin", "0"],
    ...(server ? ["--tls-cert", server.certFile, "--tls-key", server.keyFile, "--upstream-ca", ca.certFile] : []),
  ];
  const sidecar = await startCommand(args);
  const finish = async (metric) => {
    await sidecar.stop();
    const { rows } = await (await fetch(`${gateway.urls.http}/api/query?metric=${metric}&by=outcome`)).json();
    await gateway.stop();
    return rows.find(({ key }) => key.outcome === "success").value;
  };
  return { url: sidecar.urls.listen, pid: sidecar.pid, args, finish };
}
