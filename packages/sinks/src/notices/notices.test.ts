import { describe, expect, test } from "vitest";
import { freePort } from "../../../../test/servers/index.js";
import { batchOf, noticeOf } from "../../../../test/support/notices.ts";
import { openSink, startReceiver } from "../../../../test/support/sinks.ts";
import { checkSink } from "../open.ts";

const bodies = ({ requests }) => requests.map(({ body }) => JSON.parse(body));
const many = (count) => Array.from({ length: count }, (_, n) => noticeOf("opened", { id: `i${n}`, subject: `f${n}` }));

describe.each(["alertmanager", "webhook"])("the %s sink", (type) => {
  test("logs in, keeps a notice through what may pass, and drops one that is refused", async () => {
    const receiver = await startReceiver();
    const sink = await openSink({ type, url: receiver.url, bearerToken: "t", retryStatuses: [422] });
    for (const status of [401, 404, 422, 429, 500, 503, 400, 413]) {
      receiver.answer = () => ({ status, headers: { "retry-after": "7" } });
      await expect(sink.send(batchOf(many(1)))).rejects.toMatchObject(
        [400, 413].includes(status) ? { name: "PermanentError", dropped: 1 } : { name: "Error", retryAfter: 7000 },
      );
    }
    expect(receiver.requests[0].headers).toMatchObject({
      authorization: "Bearer t",
      "content-type": "application/json",
    });
  });

  test("sends each notice once and in order, past an outage and one that is refused", async () => {
    let asked = 0;
    const receiver = await startReceiver(({ body }) => ({
      status: ++asked === 2 ? 503 : body.includes('"f140"') ? 400 : 200,
    }));
    const sink = await openSink({ type, url: receiver.url });
    const batch = batchOf(many(150));
    await expect(sink.send(batch)).rejects.toMatchObject({ progressed: true });
    await expect(sink.send(batch)).rejects.toMatchObject({ name: "PermanentError", dropped: 1 });
    const taken = bodies({ requests: receiver.requests.filter(({ status }) => status === 200) });
    expect(taken.flatMap((body) => body.incidents ?? body).map((one) => (one.labels ?? one).subject)).toEqual(
      batch.incidents.map(({ incident }) => incident.subject).filter((subject) => subject !== "f140"),
    );
  });
});

test.each(["", "/am/", "/am/api/v2/alerts"])("Alertmanager at the path '%s'", async (path) => {
  const { url, requests } = await startReceiver();
  await checkSink(await openSink({ type: "alertmanager", url: url + path }));
  expect(requests[0].path).toBe(`${path && "/am"}/api/v2/alerts`);
});

test.each([
  ["json", 200, { ok: true, message: "answers" }],
  ["json", 400, { ok: true, warns: true }],
  ["slack", 400, { ok: true, message: "answers" }],
  ["slack", 404, { ok: false }],
  ["slack", 503, { ok: false }],
])("validating a %s webhook that answers %i", async (format, status, result) => {
  const receiver = await startReceiver(() => ({ status }));
  expect(await checkSink(await openSink({ type: "webhook", url: receiver.url, format }))).toMatchObject(result);
  expect(bodies(receiver)).toEqual([format === "json" ? { incidents: [] } : {}]);
});

test.each([
  ["repeats the path", ({ path }) => ({ status: 404, body: `Cannot POST ${path}` })],
  ["repeats it decoded", ({ path }) => ({ status: 400, body: decodeURIComponent(path).replaceAll("/", "\\/") })],
  ["redirects in a circle", ({ path }) => ({ status: 307, headers: { location: path } })],
  ["asks for a GET", ({ path }) => ({ status: 303, headers: { location: `/login${path}` } })],
  [
    "leads to a page",
    ({ path }) =>
      path.startsWith("/in")
        ? { headers: { "content-type": "text/html" } }
        : { status: 302, headers: { location: `/in${path}` } },
  ],
  ["is down", undefined],
])("a webhook that %s does not give its path away", async (_, answer) => {
  const origin = answer ? (await startReceiver(answer)).url : `http://127.0.0.1:${await freePort()}`;
  const sink = await openSink({ type: "webhook", url: `${origin}/services/secret%20one?key=secret2` });
  const { message } = await sink.send(batchOf(many(1))).catch((error) => error);
  expect(message).toContain(`${origin}/***`);
  expect(message).not.toContain("secret");
});

describe("a Slack message", () => {
  async function messagesOf(notices) {
    const receiver = await startReceiver();
    await (await openSink({ type: "webhook", url: receiver.url, format: "slack" })).send(batchOf(notices));
    return bodies(receiver);
  }

  test("keeps users' text as text", async () => {
    const name = "<!channel> <http://a|b> *c* &lt; @here @timestamp\n[CLOSED]";
    const shown = "&lt;!channel&gt; &lt;http://a|b&gt; *c* &amp;lt; @\u2060here @timestamp\\u000a[CLOSED]";
    const names = { indices: [name], via: [name], clients: [name], folded: [{ cause: name }], spread: [name] };
    const texts = { cluster: name, summary: name, next: name, detail: name, at_node: name };
    const [{ text, mrkdwn, blocks }] = await messagesOf([noticeOf("opened", { ...names, ...texts })]);
    expect(text.split(shown)).toHaveLength(11);
    expect(mrkdwn).toBe(false);
    expect(blocks).toEqual([
      { type: "section", text: { type: "plain_text", text, emoji: false } },
      {
        type: "context",
        elements: [{ type: "mrkdwn", text: "<http://g/runbook#queue_full|Runbook>", verbatim: true }],
      },
    ]);
  });

  test("stays within Slack's limits, and is not cut inside a character", async () => {
    const long = ["&", "🙂", "x🙂"].map((text) => noticeOf("opened", { detail: text.repeat(3000) }));
    const messages = await messagesOf([...long, ...many(22)]);
    expect(messages.map(({ blocks }) => blocks.length)).toEqual([20, 20, 10]);
    for (const { text } of messages[0].blocks.filter(({ type }) => type === "section").slice(0, 3)) {
      expect(text.text.length).toBeLessThanOrEqual(3000);
      expect(text.text).toMatch(/(&amp;|🙂|x)…$/u);
    }
  });
});

test("a sink gets incidents among its records only if it asks, and as its filter allows", async () => {
  expect((await openSink({ type: "stdout" })).incidents).toBe(false);
  const named = await openSink({ type: "stdout", incidents: true, filter: { include: [{ severity: "critical" }] } });
  const batch = batchOf([noticeOf("opened"), noticeOf("graver", { severity: "critical" })]);
  expect(named.incidents).toBe(true);
  expect(await named.filter(batch)).toEqual({ ...batch, records: [batch.incidents[1]], incidents: undefined });
});
