import { createOutturn, IndexingPressure } from "@outturn/instrumentation";
import { expect, onTestFinished, test } from "vitest";
import { scratchFolder, startOutturn } from "../support/command.ts";

test("two real gateways each get the exact counts, as protobuf with a token, and see the node leave", async () => {
  const env = { OUTTURN_INGEST_TOKEN: "ingest-token-of-the-test", OUTTURN_READ_TOKEN: "read-token-of-the-test" };
  const flags = () => ["gateway", "--http", "0", "--grpc", "off", "--interval", "100ms", "--data", scratchFolder()];
  const gateways = await Promise.all([startOutturn(flags(), { env }), startOutturn(flags(), { env })]);
  const outturn = createOutturn({
    cluster: "shop",
    node: "n1",
    gateway: gateways.map(({ urls }) => urls.http),
    token: env.OUTTURN_INGEST_TOKEN,
    interval: "20ms",
    flushTimeout: "60s",
  });
  onTestFinished(() => outturn.shutdown());
  const pressure = new IndexingPressure({ limit: 100 });
  outturn.observe(...pressure.instruments);

  for (let round = 0; round < 3; round++) {
    outturn.track("save", (attempt) => attempt.item({ operation: "index", status: 409, count: 2 }));
    expect(() => outturn.track("save", () => pressure.start({ shard: "[a][0]", bytes: 101 }))).toThrow("Refused");
    expect(await outturn.flush()).toBe(true);
  }
  expect(await outturn.shutdown()).toBe(true);

  for (const gateway of gateways) {
    const headers = { authorization: `Bearer ${env.OUTTURN_READ_TOKEN}` };
    const stats = async () => (await fetch(`${gateway.urls.http}/_nodes/stats/rest_actions`, { headers })).json();
    await expect.poll(stats).toMatchObject({
      cluster_name: "shop",
      nodes: { n1: { state: "left", rest_actions: { save: { 200: 3, 429: 3 } } } },
    });
    const total = (metric) => gateway.records().findLast((record) => record.metric === metric)?.total;
    const totals = () => ["outturn.items", "outturn.pressure.node.rejections", "outturn.request.duration"].map(total);
    await expect.poll(totals).toMatchObject([6, 3, { count: 6 }]);
  }
});
