// An application finds the same causes as the sidecar: by the hook for its client, or by handing over replies and errors.
import { randomUUID } from "node:crypto";
import { Client } from "@opensearch-project/opensearch";
import { createOutturn } from "@outturn/instrumentation";
import { countClient } from "@outturn/opensearch";
import { expect, onTestFinished, test } from "vitest";
import { sharedEngines } from "../../servers/shared-engines.js";
import { INDEX_FAULTS, stageOn } from "./faults.ts";

const NAMES = ["imitation", "filter-beats", "fields", "block-write", "sort-text", "broken-query", "buckets", "msearch"];

function failuresOf({ recorder }) {
  const rows = [];
  recorder.instruments.find(({ name }) => name === "outturn.failures").read((_, labels) => rows.push(labels));
  return rows.map(({ level, cause, subject, index, at_node }) => ({ level, cause, subject, index, at_node }));
}

test.each(sharedEngines())("on $engine, the hook and the library name the causes", async ({ url }) => {
  for (const fault of INDEX_FAULTS.filter(({ name }) => NAMES.includes(name))) {
    const stage = stageOn(url, `library-${randomUUID()}x`);
    const client = new Client({ node: url, maxRetries: 0 });
    onTestFinished(() => stage.undo().then(() => client.close()));
    const [line, sent] = await fault.stage(stage);
    const [method, path, querystring] = line.split(/[ ?]/);
    const isBulk = path.endsWith("_bulk");
    const body = isBulk || fault.name === "msearch" ? { bulkBody: sent } : { body: sent };

    const [hooked, tracked] = [1, 2].map(() => createOutturn({ gateway: [] }));
    countClient(client, hooked);
    const action = { name: "call", group: "other", category: isBulk ? "indexing" : "searching" };
    const call = async (attempt) => {
      const reply = await client.transport.request({ method, path, querystring, ...body });
      if (isBulk) attempt.items(reply);
    };
    await tracked.track(action, call).catch(() => {});

    const { level = "item", cause, subject } = fault.shows;
    expect(failuresOf(hooked), fault.name).toEqual([{ level, cause, subject, index: stage.index }]);
    if (fault.name !== "msearch") expect(failuresOf(tracked), fault.name).toMatchObject([{ level, cause, subject }]);
  }
});
