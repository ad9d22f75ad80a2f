import { expect, test } from "vitest";
import { SeriesList } from "../columns/series-list.ts";
import { Translator } from "./translator.ts";

const OPTIONS = { externalLabels: {}, nativeHistograms: false };
const space = {};

/** Gauges with the ids from 0 up, as a catalog has them after it has reused each id `version` times. */
function gauges(count, version) {
  const descriptors = {
    space,
    versionOf: () => version,
    clusterOf: () => "c",
    metricOf: () => "m",
    typeOf: () => "gauge",
    attributesOf: (id) => ({ k: `${version}.${id}` }),
  };
  const ids = Array.from({ length: count }, (_, id) => id);
  const columns = { descriptors, node: "n", ids, values: ids, histograms: [] };
  const list = new SeriesList();
  list.push(columns, 0, count);
  return list;
}

function namesOf(translator, list, metrics) {
  const names = [];
  const float = (sample) => {
    const { labels } = sample;
    const numbers = labels.spelled.slice(0, labels.spell(sample));
    names.push(Array.from(numbers, (number) => labels.labelOf(number)[1]).join(" "));
  };
  translator.write(list, metrics, { float });
  return names;
}

test("a series' labels follow its id when that is reused, and its metric's unit when that changes", () => {
  const translator = new Translator(OPTIONS);
  expect(namesOf(translator, gauges(2, 0), {})).toEqual(["m n c 0.0", "m n c 0.1"]);
  expect(namesOf(translator, gauges(1, 1), {})).toEqual(["m n c 1.0"]);
  expect(namesOf(translator, gauges(1, 1), { m: { unit: "s", description: "" } })).toEqual(["m_seconds n c 1.0"]);
});

test("a label of any length is read back from its bytes", () => {
  const long = { type: "gauge", metric: "m", cluster: "é".repeat(64), node: "n".repeat(20_000), value: 1 };
  const list = SeriesList.of([{ ...long, attributes: { ["k".repeat(200)]: "v" } }]);
  expect(namesOf(new Translator(OPTIONS), list, {})).toEqual([`m ${long.node} ${long.cluster} v`]);
});

test("a translator is overgrown by series that are gone, and not by those that it still writes", async () => {
  const translator = new Translator(OPTIONS);
  const many = gauges(60_000, 0);
  function* slowly() {
    yield many;
    expect(translator.isOvergrown).toBe(false);
  }
  await translator.scan(slowly, {}, true);
  expect(translator.isOvergrown).toBe(false);
  await translator.scan(() => [many.slice(0, 1)], {}, false);
  expect(translator.isOvergrown).toBe(false);
  await translator.scan(() => [many.slice(0, 1)], {}, true);
  expect(translator.isOvergrown).toBe(true);
});
