import assert from "node:assert/strict";
import { runTool } from "../../../test/servers/tools.js";
import { cpuOf, interleaved, SMOKE, scratchFile, sized } from "../../measure.js";
import { BARE } from "./proxies.js";

/**
 * Sends one request again and again through each proxy in turn. Gives the CPU seconds that each
 * spent on a request, and the least and the most requests that the sidecar can have seen.
 */
export async function cpuOfProxies(proxies, { path, headers, body, connections, warmUp, rounds, seconds = 1 }) {
  const lua = `wrk.method = "POST"; wrk.body = io.open("${scratchFile("body", body)}", "rb"):read("*a")`;
  const args = [
    ...["-t1", `-c${connections}`, `-d${sized(seconds, 1)}s`, "--timeout", "60s", "-s", scratchFile("post.lua", lua)],
    ...Object.entries(headers).flatMap(([name, value]) => ["-H", `${name}: ${value}`]),
  ];
  const seen = { least: 0, most: 0 };
  async function costOf(name) {
    const { pid, url } = proxies[name];
    const before = cpuOf(pid);
    let requests = 0;
    // On a busy machine, a round can end before its connections are up.
    while (requests === 0) {
      const output = await runTool("wrk", [...args, url + path]);
      assert.doesNotMatch(output, /Non-2xx|Socket errors/, `${name}: ${output}`);
      requests = Number(/(\d+) requests in/.exec(output)[1]);
      if (name !== "Outturn") continue;
      seen.least += requests;
      // wrk leaves up to one request unanswered on each connection.
      seen.most += requests + connections;
    }
    return (cpuOf(pid) - before) / requests;
  }
  const sides = Object.fromEntries(Object.keys(proxies).map((name) => [name, () => costOf(name)]));
  // The two in Node compile as they run, and the bare relay has little to compile.
  if (!SMOKE) await sides[BARE]();
  await interleaved(sized(warmUp, 0), { Outturn: sides.Outturn });
  return { costs: await interleaved(sized(rounds, 1), sides), seen };
}
