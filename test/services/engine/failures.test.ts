// The same failing requests go to all four engines, and each must be counted as the client saw it.
import { randomUUID } from "node:crypto";
import { expect, inject, onTestFinished, test } from "vitest";
import { startRsyslog } from "../../servers/index.js";
import { sharedEngines } from "../../servers/shared-engines.js";
import { ndjson, send, watch } from "./watch.ts";

const mappings = { properties: { n: { type: "integer" } } };

function newIndex(url) {
  const index = `failures-${randomUUID()}x`;
  onTestFinished(() => send(url, `DELETE /${index}`).then(() => {}));
  return index;
}

test.each(sharedEngines())(
  "$engine's failures are counted as the client saw them",
  async ({ url, repoDir }) => {
    const outturn = await watch(url);
    const index = newIndex(url);
    async function check(line, body, expected, headers) {
      const reply = await outturn.send(line, body, headers);
      const { requests, items } = await outturn.counted();
      expect(requests, `${line}: ${reply.bytes}`).toEqual({ [expected.replace(" ", ` ${reply.status} `)]: 1 });
      return { reply, items };
    }

    // One node may hold only two of the three shards, so the index stays red.
    const settings = { number_of_shards: 3, number_of_replicas: 1, "routing.allocation.total_shards_per_node": 2 };
    await check(`PUT /${index}?timeout=1s`, { settings, mappings }, "create_index_action partial not_acknowledged");
    const health = async () => (await send(url, `GET /_cluster/health/${index}`)).json().active_shards;
    await expect.poll(health, { timeout: 30_000 }).toBe(2);

    const search = await check(`GET /${index}/_search`, undefined, "search_action partial shard_failures");
    expect(search.reply.json()._shards).toMatchObject({ total: 3, successful: 2 });
    await check(`GET /${index}/_count`, undefined, "count_action partial shard_failures");
    await check(`POST /${index}/_msearch`, ndjson([{}, {}]), "msearch_action partial shard_failures");
    await check(`GET /${index}/_search`, undefined, "search_action partial shard_failures", {
      "accept-encoding": "snappy",
    });
    await check("GET /_template/absent", undefined, "get_index_template_action success not_found");
    await check("GET /_scripts/absent", undefined, "get_stored_scripts_action success not_found");
    await check(`GET /${index}-absent/_search`, undefined, "search_action client_error index_not_found_exception");

    await send(url, `PUT /_snapshot/${index}`, { type: "fs", settings: { location: `${repoDir}/${index}` } });
    onTestFinished(() => send(url, `DELETE /_snapshot/${index}`).then(() => {}));
    const partial = { indices: index, partial: true, include_global_state: false };
    await check(
      `PUT /_snapshot/${index}/one?wait_for_completion`,
      partial,
      "create_snapshot_action partial shard_failures",
    );

    const yellow = newIndex(url);
    await check(`PUT /${yellow}`, { mappings, aliases: { [`${yellow}-w`]: {} } }, "create_index_action success");
    await check(`PUT /${yellow}/_doc/1`, { n: 1 }, "document_index_action success created");
    await check(`POST /${yellow}/_refresh`, undefined, "refresh_action success");
    await check(`GET /${yellow}/_doc/2`, undefined, "document_get_action success not_found");
    await check(`DELETE /${yellow}/_doc/2`, undefined, "document_delete_action success not_found");
    await check(
      `POST /${yellow}-w/_rollover/${yellow}-next`,
      { conditions: { max_docs: 99 } },
      "rollover_index_action success",
    );

    const lines = ndjson([1, "x", 3].flatMap((n) => [{ index: {} }, { n }]));
    const bulk = await check(
      `POST /${yellow}/_bulk?filter_path=errors,items.*.error`,
      lines,
      "bulk_action partial item_failures",
    );
    expect(bulk.items).toEqual({
      [`index ${yellow} 200 success filtered`]: 2,
      [`index ${yellow} 400 client_error ${bulk.reply.json().items[0].index.error.type}`]: 1,
    });
    const packed = await check(`POST /${yellow}/_bulk`, lines, "bulk_action partial item_failures", {
      "accept-encoding": "snappy",
    });
    expect(packed.items[`index ${yellow} 201 success created`]).toBe(2);
    await check(`POST /${yellow}/_close`, undefined, "close_index_action success");
    await check(`POST /${yellow}/_close`, undefined, "close_index_action success");
  },
  90_000,
);

test("rsyslog's typed bulks to Elasticsearch 7 are counted item by item", async () => {
  const { url } = inject("servers").engines["elasticsearch-7"];
  const index = newIndex(url);
  await send(url, `PUT /${index}`, { mappings });
  const outturn = await watch(url);
  const rsyslog = await startRsyslog({ url: outturn.url, index, action: { template: "verbatim", searchType: "_doc" } });
  onTestFinished(() => rsyslog.close());
  await rsyslog.send(['{"n":1}', '{"n":"a"}', '{"n":"b"}', '{"n":"c"}']);
  const items = {};
  const counted = async () => {
    for (const [key, count] of Object.entries((await outturn.counted()).items)) items[key] = (items[key] ?? 0) + count;
    return items;
  };
  await expect.poll(counted, { timeout: 30_000 }).toEqual({
    [`index ${index} 201 success created`]: 1,
    [`index ${index} 400 client_error mapper_parsing_exception`]: 3,
  });
  await send(url, `POST /${index}/_refresh`);
  expect((await outturn.send(`POST /${index}/_doc/_search`, {})).json().hits.total.value).toBe(1);
  expect(await outturn.counted()).toEqual({ requests: { "search_action 200 success": 1 }, items: {} });
}, 60_000);
