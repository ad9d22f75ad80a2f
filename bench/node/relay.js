// A small search through each proxy, plain and with TLS on both sides. Also their memory, and the sidecar's start.
import assert from "node:assert/strict";
import { makeCertificates } from "../../test/servers/certificates.js";
import { mapValues, median, report, residentOf, scratch, sized, startCommand } from "../measure.js";
import { startPeers } from "./parts/proxies.js";
import { startSidecar, startUpstream } from "./parts/servers.js";
import { cpuOfProxies } from "./parts/wrk.js";

const STARTS = sized(5, 1);
const SEARCH = {
  path: "/logs/_search",
  headers: { "User-Agent": "opensearch-js/3.9.0", Authorization: "Basic YTpi", "Content-Type": "application/json" },
  body: '{"query":{"match":{"host":"web-1"}}}',
  ...{ connections: 32, warmUp: 3, rounds: 5 },
};

/** Each round begins with its handshakes, which would weigh too much in a short one. */
const LONGER = { seconds: 2, rounds: 3 };

async function compare(work, certificates) {
  const upstream = await startUpstream(certificates);
  const proxies = {
    Outturn: await startSidecar(upstream, certificates),
    ...(await startPeers(upstream, certificates)),
  };
  const { costs, seen } = await cpuOfProxies(proxies, { ...SEARCH, ...(certificates && LONGER) });
  const peaks = mapValues(proxies, ({ pid }) => residentOf(pid, "VmHWM"));
  const counted = await proxies.Outturn.finish("outturn.requests");
  assert.ok(counted >= seen.least && counted <= seen.most, `${counted} were counted of ${seen.least}.`);
  report(
    `CPU for ${work}`,
    "µs",
    mapValues(costs, (seconds) => 1e6 * seconds),
  );
  report(`Peak resident memory, ${certificates ? "with" : "without"} TLS`, "MB", peaks);
  return proxies.Outturn.args;
}

const args = await compare("a small search");
await compare("a small search with TLS on both sides", await makeCertificates(scratch()));

const starts = [];
while (starts.length < STARTS) {
  const began = performance.now();
  const sidecar = await startCommand(args);
  starts.push(performance.now() - began);
  await sidecar.stop("SIGKILL");
}
report("From start to ready", "ms", median(starts));
