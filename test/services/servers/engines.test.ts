// The shared engines are what their names say, and have the modules that `sharedEngines` says they have.
import { randomUUID } from "node:crypto";
import { expect, onTestFinished, test } from "vitest";
import { sharedEngines } from "../../servers/shared-engines.js";
import { send } from "../engine/watch.ts";

async function indexWithOneBook(url) {
  const index = `servers-${randomUUID()}`;
  const created = await send(url, `PUT /${index}`, { settings: { number_of_replicas: 0 } });
  onTestFinished(() => send(url, `DELETE /${index}`).then(() => {}));
  expect(created.json()).toMatchObject({ acknowledged: true });
  await send(url, `PUT /${index}/_doc/1?refresh`, { title: "Running", pages: 3 });
  return index;
}

test.each(sharedEngines())("$engine searches and takes a snapshot", async ({ engine, url, repoDir }) => {
  const { distribution = "elasticsearch", number } = (await send(url, "GET /")).json().version;
  expect(`${distribution}-${number.split(".")[0]}`).toBe(engine);

  const index = await indexWithOneBook(url);
  expect((await send(url, `GET /${index}/_search?q=running`)).json().hits.total.value).toBe(1);
  await send(url, `PUT /_snapshot/${index}`, { type: "fs", settings: { location: `${repoDir}/${index}` } });
  const taken = await send(url, `PUT /_snapshot/${index}/one?wait_for_completion`, { indices: index });
  await send(url, `DELETE /_snapshot/${index}`);
  expect(taken.json().snapshot).toMatchObject({ state: "SUCCESS", indices: [index] });
});

const all = { query: { match_all: {} } };
const rated = { requests: [{ id: "q", request: all, ratings: [] }], metric: { precision: {} } };
const doubled = { script_fields: { twice: { script: "doc.pages.value * 2" } } };
const marked = { pipeline: { processors: [{ set: { field: "seen", value: 1 } }] }, docs: [{ _source: {} }] };
const USES = [
  ["analysis", "_analyze", { tokenizer: "standard", filter: ["reverse"], text: "books" }, '"token":"skoob"'],
  ["ingest", "/_ingest/pipeline/_simulate", marked, '"seen":1'],
  ["mapper-extras", "_mapping", { properties: { rank: { type: "rank_feature" } } }, '"acknowledged":true'],
  ["mustache", "_search/template", { source: all }, '"title":"Running"'],
  ["painless", "_search", doubled, '"twice":[6]'],
  ["parent-join", "_mapping", { properties: { kin: { type: "join", relations: { a: "b" } } } }, '"acknowledged":true'],
  ["rank-eval", "_rank_eval", rated, '"metric_score":0'],
  ["reindex", "_update_by_query", all, '"updated":1'],
];

for (const [module, path, body, expected] of USES) {
  test.each(sharedEngines(module))(`$engine has ${module}`, async ({ url }) => {
    const target = path.startsWith("/") ? path : `/${await indexWithOneBook(url)}/${path}`;
    expect(String((await send(url, `POST ${target}`, body)).bytes)).toContain(expected);
  });
}
