import { describe, expect, test } from "vitest";
import { routesSettings } from "../settings.ts";
import { Router } from "./router.ts";
import { parameterOf, segmentAt } from "./target.ts";

const router = new Router();
const nameOf = (line, by = router) => by.match(...line.split(" ")).action.name;

test.each([
  ["GET /", "main_action", "cluster", "others"],
  ["POST /_bulk", "bulk_action", "document", "indexing"],
  ["PUT /logs/_doc/1", "document_index_action", "document", "indexing"],
  ["POST /_reindex", "reindex_action", "document", "indexing"],
  ["GET /logs/_doc/1", "document_get_action", "document", "others"],
  ["POST /logs/_search", "search_action", "search", "searching"],
  ["PUT /logs", "create_index_action", "index", "others"],
  ["GET /_cat/indices", "cat_indices_action", "cat", "others"],
  ["GET /_nodes/stats", "nodes_stats_action", "nodes", "others"],
  ["PUT /_snapshot/r/s", "create_snapshot_action", "snapshot", "others"],
  ["PUT /_ingest/pipeline/p", "ingest_put_pipeline_action", "ingest", "others"],
  ["POST /_opensearch_dashboards/_bulk", "opensearch_dashboards_bulk_action", "document", "indexing"],
  ["POST /logs/_pit", "open_point_in_time", "search", "searching"],
  ["GET /_cluster/deployment", "get_deployment_action", "cluster", "others"],
  ["POST /_cluster/deployment/blue/drain", "transition_deployment_action", "cluster", "others"],
  ["DELETE /_tasks/node:1", "delete_task_action", "cluster", "others"],
  ["GET /favicon.ico", "favicon_action", "cluster", "others"],
  ["GET /_license", "get_license", "cluster", "others"],
  ["GET /no/such/route", "unknown_action", "other", "others"],
])("%s is %s", (line, name, group, category) => {
  expect(router.match(...line.split(" ")).action).toEqual({ name, group, category });
});

test.each([
  ["a trailing slash is ignored", "POST /_bulk/?pipeline=p", "bulk_action"],
  ["a slash in the query is not one", "GET /logs?x=/_search", "get_indices_action"],
  ["%2F does not split", "GET /logs%2F_search", "get_indices_action"],
  ["dots are an id", "DELETE /logs/_doc/%2E%2E", "document_delete_action"],
  ["so are plain dots", "DELETE /logs/_doc/..", "document_delete_action"],
  ["an inner empty segment counts", "GET /logs//_search", "unknown_action"],
  ["a literal beats a wildcard", "GET /_search", "search_action"],
  ["a later pass has the method", "GET /_snapshot/_doc", "get_repositories_action"],
  ["the first segment is tried before the last", "POST /_snapshot/_doc", "document_create_action_auto_id"],
  ["a literal that is no route gives way", "GET /_cluster", "get_indices_action"],
  ["a dead end is backed out of", "GET /_cat/_search", "search_action"],
  ["an id may look like an endpoint", "PUT /logs/_doc/_bulk", "document_index_action"],
  ["a wrong method fits nothing", "DELETE /logs/_search", "unknown_action"],
  ["a name from Object is just a name", "GET /__proto__/constructor", "unknown_action"],
])("%s", (_, line, name) => {
  expect(nameOf(line)).toBe(name);
});

test("a route says where its index and id are", () => {
  const target = "/_opensearch_dashboards/caf%C3%A9/_doc/a%2Fb?routing=x%20y";
  const { indexAt, idAt } = router.match("PUT", target);
  expect([segmentAt(target, indexAt), segmentAt(target, idAt), parameterOf(target, "routing")]).toEqual([
    "café",
    "a/b",
    "x y",
  ]);
  expect(segmentAt("/%zz/_doc", 0)).toBe("%zz");
});

test.each([
  ["/_nodes/_all/http", true],
  ["/_nodes/http?timeout=1s", true],
  ["/_nodes/stats/http", false],
  ["/_nodes/_local/plugins", false],
])("GET %s sniffs: %s", (target, sniff) => {
  expect(router.match("GET", target).sniff).toBe(sniff);
});

describe("a plugin's route", () => {
  test.each([
    ["PUT /_plugins/_ism/policies/hot-7", "ism_policies_id_put_action", "ism"],
    ["PUT /_opendistro/_ism/policies/cold", "ism_policies_id_put_action", "ism"],
    ["POST /_plugins/_security_analytics/detectors", "security_analytics_detectors_post_action", "security_analytics"],
    ["POST /_plugins/_alerting/monitors/_search", "alerting_monitors_search_post_action", "alerting"],
    ["GET /_plugins/_knn/n1/stats", "knn_id_stats_get_action", "knn"],
    ["POST /_plugins/_sql", "sql_post_action", "sql"],
    ["GET /_ltr/shop/_featureset/f", "ltr_id_featureset_id_get_action", "ltr"],
    ["GET /_plugins/_ml/novel/xyz", "ml_other_action", "ml"],
    ["GET /_plugins/_notes/books/abc", "notes_other_action", "notes"],
    ["GET /_plugins/constructor/x", "constructor_other_action", "constructor"],
  ])("%s is %s", (line, name, plugin) => {
    expect(router.match(...line.split(" "))).toMatchObject({ action: { name, group: "plugin" }, plugin });
  });

  test("traffic cannot make up names without end, or crowd out a known plugin", () => {
    const fresh = new Router();
    const names = Array.from({ length: 200 }, (_, n) =>
      nameOf(`GET /_plugins/_p${"abcdefghij"[n % 10].repeat(1 + n / 10)}/x`, fresh),
    );
    expect(new Set(names).size).toBe(33);
    expect(nameOf("GET /_plugins/4f9a1c/x")).toBe("unknown_action");
    const known =
      "alerting anomaly_detection asynchronous_search flow_framework geospatial insights neural notifications";
    const more =
      "observability ppl query refresh_search_analyzers replication rollup search_relevance security sm transform ubi wlm";
    for (const plugin of `${known} ${more}`.split(" ")) {
      expect(fresh.match("GET", `/_plugins/_${plugin}/a/b/c`).plugin).toBe(plugin);
    }
  });
});

describe("configured routes", () => {
  const routes = routesSettings.parse([
    { method: "POST", path: "/orders", action: "place_order", category: "indexing" },
    { method: ["GET", "HEAD"], path: "/orders/{id}", action: "get_order", group: "search" },
    { path: "/files/**", action: "files" },
    { path: "/audit/_bulk", action: "audit_bulk" },
  ]);
  const service = new Router({ routes, engine: false });

  test.each([
    ["POST /orders?x=1", "place_order"],
    ["HEAD /orders/7", "get_order"],
    ["DELETE /orders/7", "unknown_action"],
    ["PUT /files/a/b/c", "files"],
    ["GET /files", "files"],
    ["GET /_search", "unknown_action"],
  ])("%s is %s", (line, name) => {
    expect(nameOf(line, service)).toBe(name);
  });

  test("renaming one of the engine's routes keeps what is read from it", () => {
    const route = new Router({ routes }).match("POST", "/audit/_bulk");
    expect(route).toMatchObject({ action: { name: "audit_bulk" }, reads: "bulk", indexAt: 0 });
  });

  test.each(["orders", "/orders/:id", "/a/**/b", "/a?b", "/a*"])("the path %s is refused", (path) => {
    expect(routesSettings.safeParse([{ path, action: "a" }]).error?.message).toContain("Write a path such as");
  });
});
