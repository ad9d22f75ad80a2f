// The peers of the sidecar, each with one thread, kept-alive connections and no access log.
// Given `certificates`, each serves TLS and checks the upstream's.
import { fileURLToPath } from "node:url";
import { fetchEnvoy } from "../../../test/servers/peers.js";
import { requireTool } from "../../../test/servers/tools.js";
import { scratchFile, startServer } from "../../measure.js";
import { startNginx } from "./servers.js";

function startBareRelay(upstream, certificates) {
  const files = certificates
    ? [certificates.server.certFile, certificates.server.keyFile, certificates.ca.certFile]
    : [];
  const script = fileURLToPath(new URL("bare-relay.js", import.meta.url));
  return startServer((port) => [process.execPath, script, port, upstream.port, ...files]);
}

function startNginxProxy(upstream, certificates) {
  const verify = `proxy_ssl_verify on; proxy_ssl_name localhost; proxy_ssl_protocols TLSv1.3;
    proxy_ssl_trusted_certificate ${certificates?.ca.certFile};`;
  const pool = `upstream node { server ${upstream.host}; keepalive 64; keepalive_requests 1000000000; }`;
  const location = `proxy_pass ${upstream.protocol}//node; proxy_http_version 1.1; proxy_set_header Connection "";
    proxy_request_buffering off; client_max_body_size 0; client_body_buffer_size 64k;
    proxy_buffering off; proxy_buffer_size 64k; proxy_buffers 4 64k; ${certificates ? verify : ""}`;
  return startNginx(pool, location, certificates);
}

function startHaproxy(upstream, certificates) {
  const { server, ca } = certificates ?? {};
  const serve = server ? `ssl crt ${scratchFile("server.pem", server.cert + server.key)}` : "";
  const verify = ca ? `ssl verify required ca-file ${ca.certFile}` : "";
  const configFor = (port) => `global
  nbthread 1
  maxconn 1000
listen relay
  mode http
  timeout connect 5s
  timeout client 60s
  timeout server 60s
  bind 127.0.0.1:${port} ${serve}
  server node ${upstream.host} ${verify}
`;
  return startServer((port) => [requireTool("haproxy"), "-db", "-f", scratchFile("haproxy.cfg", configFor(port))]);
}

const typed = (name, type, config) => ({
  name,
  typed_config: { "@type": `type.googleapis.com/envoy.extensions.${type}`, ...config },
});
const addressOf = (port) => ({ socket_address: { address: "127.0.0.1", port_value: Number(port) } });
const tlsSocket = (side, common_tls_context) =>
  typed("tls", `transport_sockets.tls.v3.${side}TlsContext`, { common_tls_context });

function envoyConfig(port, upstream, certificates) {
  const { server, ca } = certificates ?? {};
  const routes = [{ match: { prefix: "/" }, route: { cluster: "node" } }];
  const http = typed("http", "filters.network.http_connection_manager.v3.HttpConnectionManager", {
    stat_prefix: "relay",
    generate_request_id: false,
    route_config: { virtual_hosts: [{ name: "node", domains: ["*"], routes }] },
    http_filters: [typed("router", "filters.http.router.v3.Router", { dynamic_stats: false })],
  });
  const identity = server && {
    certificate_chain: { filename: server.certFile },
    private_key: { filename: server.keyFile },
  };
  const chain = {
    filters: [http],
    transport_socket: identity && tlsSocket("Downstream", { tls_certificates: [identity] }),
  };
  const trust = ca && {
    tls_params: { tls_maximum_protocol_version: "TLSv1_3" },
    validation_context: { trusted_ca: { filename: ca.certFile } },
  };
  const endpoints = [{ lb_endpoints: [{ endpoint: { address: addressOf(upstream.port) } }] }];
  const cluster = {
    name: "node",
    load_assignment: { cluster_name: "node", endpoints },
    transport_socket: trust && tlsSocket("Upstream", trust),
  };
  return {
    static_resources: { listeners: [{ address: addressOf(port), filter_chains: [chain] }], clusters: [cluster] },
  };
}

async function startEnvoy(upstream, certificates) {
  const envoy = await fetchEnvoy();
  const flags = ["--concurrency", "1", "--disable-hot-restart", "--log-level", "error"];
  const fileFor = (port) => scratchFile("envoy.json", JSON.stringify(envoyConfig(port, upstream, certificates)));
  return startServer((port) => [envoy, ...flags, "-c", fileFor(port)]);
}

export const BARE = "bare Node relay";
const PEERS = { [BARE]: startBareRelay, nginx: startNginxProxy, HAProxy: startHaproxy, Envoy: startEnvoy };

/** Starts every peer in front of the URL `upstream`, and gives each one's `url` and `pid` by its name. */
export async function startPeers(upstream, certificates) {
  const peers = {};
  for (const [name, start] of Object.entries(PEERS)) {
    const { port, pid } = await start(new URL(upstream), certificates);
    peers[name] = { pid, url: `${certificates ? "https" : "http"}://127.0.0.1:${port}` };
  }
  return peers;
}
