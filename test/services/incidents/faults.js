// The faults that the first screen must name. `stage` begins one and resolves with its repair, `is` holds the values of
// its incident, and `says` fits its sentence. `kind` sets the time within which it should be found. `prepare`
// does what comes before the fault itself. `culprits` are the nodes that it takes out of the cluster.
import { eventually } from "./stage.js";
import { bulk, creates, DOCUMENT, search } from "./traffic.js";

const NOWHERE = { subject: null, at_node: null };

/** Sends one more stream, or replaces the background's of that name. */
function sending(traffic, name, requestOf, options) {
  traffic.start(name, requestOf, options);
  return () => traffic.restore(name);
}

async function setting(admin, index, name, value) {
  const put = (to) =>
    index
      ? admin(`PUT /${index}/_settings`, { [name]: to })
      : admin("PUT /_cluster/settings", { persistent: { [name]: to } });
  await put(value);
  return () => put(null);
}

/** Repairs in this order. */
function inTurn(...repairs) {
  return async () => {
    for (const repair of repairs) await repair();
  };
}

const fullQueue = (name, via) => ({
  name,
  is: { cause: "queue_full", subject: "write", at_node: "n3", indices: ["imports"], ...(via && { via: [via] }) },
  says: /write queue of n3 is full/,
  stage: ({ traffic }) => sending(traffic, "import", () => bulk(creates("imports", 200)), { via, atOnce: 6 }),
});

const blocked = (name, block, is, says) => ({
  name,
  is: { ...NOWHERE, severity: "critical", indices: ["billing"], ...is },
  says,
  stage: ({ admin }) => setting(admin, "billing", `index.blocks.${block}`, true),
});

const badSearch = (name, request, is, says) => ({
  name,
  is: { ...NOWHERE, clients: ["dashboard"], ...is },
  says,
  stage: ({ traffic }) => sending(traffic, "dashboard", () => request, { client: "dashboard" }),
});

const EVERY_SECOND = {
  field: "@timestamp",
  fixed_interval: "1s",
  min_doc_count: 0,
  extended_bounds: { min: "2026-01-01", max: "2026-01-03" },
};
const BUSY_SCRIPT = "double x = doc.price.value; for (int i = 0; i < params.rounds; i++) x = Math.sin(x + i); x < 2";
const SLOW_SEARCH_MS = 1000;
const busyQuery = (rounds) => ({ query: { script: { script: { source: BUSY_SCRIPT, params: { rounds } } } } });
/** The script's work is tuned to the machine and its load. Painless allows a million rounds for each document. */
const tuned = (rounds, tookMs) => Math.min(900_000, Math.ceil(rounds * Math.min(3, SLOW_SEARCH_MS / tookMs)));

export const FAULTS = [
  {
    name: "text in a number field",
    is: { cause: "mapping_conflict", subject: "price", at_node: null, indices: ["orders"], clients: ["importer"] },
    says: /orders.*price/,
    stage: ({ traffic }) =>
      sending(traffic, "importer", () => bulk(creates("orders", 1, { price: "free" })), { client: "importer" }),
  },
  {
    name: "too many fields",
    is: { cause: "field_limit", ...NOWHERE, indices: ["events"] },
    says: /events has too many fields/,
    async stage({ admin, traffic }) {
      const widening = (turn) => Object.fromEntries([1, 2, 3, 4, 5, 6, 7, 8, 9].map((n) => [`tag_${turn}_${n}`, "on"]));
      const lift = await setting(admin, "events", "index.mapping.total_fields.limit", 20);
      return inTurn(
        sending(traffic, "tagger", (turn) => bulk(creates("events", 1, widening(turn)))),
        lift,
      );
    },
  },
  fullQueue("a full write queue on n3"),
  fullQueue("the same, with every bulk through n1", "n1"),
  {
    name: "n3 is frozen",
    kind: "frozen",
    is: { cause: "engine_hung", at_node: "n3", severity: "critical" },
    says: /n3 answers nothing, and requests wait/,
    culprits: ["n3"],
    async stage({ nodes, formed, healed }) {
      await nodes[2].freeze();
      // It stays frozen until its peers have dropped it, since that is when their replies begin to fail.
      return inTurn(
        () => formed(nodes.slice(0, 2)),
        () => nodes[2].thaw(),
        healed,
      );
    },
  },
  {
    name: "n3 is killed, with a shard that has no replica",
    is: { cause: "engine_unreachable", at_node: "n3", severity: "critical" },
    says: /n3.*the cluster is red.*stock/,
    folds: ["cluster_red", "shard_unavailable"],
    culprits: ["n3"],
    async stage({ nodes, traffic, healed }) {
      await nodes[2].stop("SIGKILL");
      return inTurn(
        () => nodes[2].start(),
        healed,
        sending(traffic, "stock-taking", () => search("stock")),
        sending(traffic, "deliveries", () => bulk(creates("stock", 5))),
      );
    },
  },
  blocked("a write block", "write", { cause: "index_blocked", subject: "write" }, /billing.*blocked/),
  blocked("the flood-stage block", "read_only_allow_delete", { cause: "disk_full" }, /disk.*full/),
  badSearch(
    "a sort on a text field",
    search("orders", { sort: ["note"] }),
    { cause: "text_fielddata", subject: "note", indices: ["orders"] },
    /orders.*note|note.*orders/,
  ),
  badSearch(
    "a histogram with too many buckets",
    search("events", { size: 0, aggs: { seconds: { date_histogram: EVERY_SECOND } } }),
    { cause: "too_many_buckets", indices: ["events"] },
    /too many buckets/,
  ),
  badSearch(
    "a sort that fails on one index of two",
    search("catalog-a,catalog-b", { sort: ["note"] }),
    { cause: "text_fielddata", subject: "note", indices: ["catalog-a"] },
    /catalog-a.*note|note.*catalog-a/,
  ),
  {
    name: "the request breaker",
    is: { cause: "circuit_breaker", subject: "request", at_node: null, indices: ["orders"] },
    says: /request.*breaker.*orders/,
    async stage({ admin, traffic }) {
      const users = { terms: { field: "user" }, aggs: { prices: { cardinality: { field: "price" } } } };
      const lift = await setting(admin, undefined, "indices.breaker.request.limit", "1kb");
      return inTurn(
        sending(traffic, "dashboard", () => search("orders", { size: 0, aggs: { users } })),
        lift,
      );
    },
  },
  {
    name: "the shard limit",
    is: { cause: "shard_limit", ...NOWHERE, indices: ["reports"] },
    says: /shard limit/,
    /** The manager words this refusal in one way and the other nodes in another. */
    viaAll: true,
    async stage({ admin, traffic, nodes }) {
      const { active_shards: shards } = await admin("GET /_cluster/health");
      const lift = await setting(admin, undefined, "cluster.max_shards_per_node", Math.floor(shards / nodes.length));
      return inTurn(
        sending(traffic, "reporter", () => bulk(creates("reports", 1, DOCUMENT))),
        lift,
      );
    },
  },
  {
    name: "a steady writer stops",
    kind: "stopped",
    is: { cause: "traffic_stopped", ...NOWHERE, indices: ["audit"] },
    says: /audit has had no writes/,
    stage({ traffic }) {
      traffic.stop("audit");
      return () => traffic.restore("audit");
    },
  },
  {
    name: "a slow script query",
    kind: "slow",
    is: { cause: "slow", subject: "searches", at_node: null, indices: ["catalog-a"] },
    says: /Searches of catalog-a are slow/,
    async prepare({ admin }) {
      let rounds = 20_000;
      for (let trial = 0; trial < 4; trial++) {
        const { took } = await admin("POST /catalog-a/_search", busyQuery(rounds));
        rounds = tuned(rounds, took);
      }
      return rounds;
    },
    stage({ traffic }, calibrated) {
      let rounds = calibrated;
      const onReply = ({ took = SLOW_SEARCH_MS }) => {
        rounds = tuned(rounds, took);
      };
      return sending(traffic, "browsing", () => search("catalog-a", busyQuery(rounds)), { atOnce: 2, onReply });
    },
  },
  {
    name: "the manager is killed, and then the next",
    is: { cause: "no_cluster_manager", ...NOWHERE, severity: "critical" },
    says: /no cluster manager/,
    culprits: [],
    /** The two dead nodes have incidents of their own, below this one. */
    beside: [{ cause: "engine_unreachable" }, { cause: "engine_unreachable" }],
    async prepare({ admin, healed, manager, nodes, formed }) {
      // A replica that is promoted on n3, with its tight pool, can hold up its writes long after the repair.
      await admin("PUT /billing/_settings", { "routing.allocation.include._name": "n1,n2" });
      await eventually("billing to leave n3", async () => {
        const copies = await admin("GET /_cat/shards/billing?format=json");
        return copies.every(({ node, state }) => state === "STARTED" && node !== "n3");
      });
      await healed();
      const first = await manager();
      await first.stop("SIGKILL");
      const rest = nodes.filter((node) => node !== first);
      await formed(rest);
      return [first, await eventually("a new manager", () => manager(rest[0]))];
    },
    async stage({ healed }, killed) {
      await killed[1].stop("SIGKILL");
      this.culprits = killed.map(({ name }) => name);
      return inTurn(() => Promise.all(killed.map((node) => node.start())), healed);
    },
  },
];
