// Stands in for a gateway, to show faults that the real one cannot be made to show. It reads OTLP as JSON.
import { once } from "node:events";
import http from "node:http";
import https from "node:https";
import { buffer } from "node:stream/consumers";
import { gunzipSync } from "node:zlib";
import { onTestFinished } from "vitest";

const plain = (attributes) => Object.fromEntries(attributes.map(({ key, value }) => [key, Object.values(value)[0]]));

/** `answer` can be replaced at any time. `exports` has everything that arrived, whatever the answer. */
export async function startReceiver({ tls, answer = (response) => response.end("{}") } = {}) {
  const receiver = { url: "", answer, exports: [], last: () => receiver.exports.at(-1) };
  const server = (tls ? https : http).createServer(tls ?? {}, async (request, response) => {
    const body = await buffer(request).catch(() => undefined);
    if (!body) return;
    const text = request.headers["content-encoding"] === "gzip" ? gunzipSync(body) : body;
    const [{ resource, scopeMetrics }] = JSON.parse(text.toString()).resourceMetrics;
    const points = (name) => {
      const metric = scopeMetrics[0].metrics.find((one) => one.name === name);
      return (metric?.sum ?? metric?.gauge ?? metric?.histogram)?.dataPoints ?? [];
    };
    receiver.exports.push({
      path: request.url,
      headers: request.headers,
      resource: plain(resource.attributes),
      points,
      requests: points("outturn.requests").reduce((sum, point) => sum + point.asDouble, 0),
      interval: points("outturn.node.export_interval")[0].asDouble,
    });
    receiver.answer(response);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  receiver.url = `${tls ? "https" : "http"}://127.0.0.1:${server.address().port}`;
  return receiver;
}
