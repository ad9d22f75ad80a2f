const nanoseconds = (time) => `${time}000000`;
const keyValues = (attributes) =>
  Object.entries(attributes).map(([key, value]) => ({ key, value: { stringValue: value } }));

/** A node that counts failed items by index and exports its cumulative counts as OTLP JSON. */
export class CountingNode {
  /** By index, across the node's restarts. */
  totals = {};
  #counts = {};
  #start = Date.now() - 1;

  constructor(cluster, name) {
    this.cluster = cluster;
    this.name = name;
  }

  count(index, amount = 1) {
    for (const counts of [this.totals, this.#counts]) counts[index] = (counts[index] ?? 0) + amount;
    return this;
  }

  /** A new process, which counts from zero. */
  restart() {
    this.#counts = {};
    this.#start = Date.now() - 1;
  }

  /** Whether the gateway took the export. */
  async push(url) {
    const dataPoints = Object.entries(this.#counts).map(([index, asDouble]) => ({
      attributes: keyValues({ index, outcome: "rejected" }),
      startTimeUnixNano: nanoseconds(this.#start),
      timeUnixNano: nanoseconds(Date.now()),
      asDouble,
    }));
    const metrics = [{ name: "outturn.items", sum: { dataPoints, aggregationTemporality: 2, isMonotonic: true } }];
    const attributes = keyValues({ "service.name": this.cluster, "service.instance.id": this.name });
    const body = JSON.stringify({ resourceMetrics: [{ resource: { attributes }, scopeMetrics: [{ metrics }] }] });
    const request = { method: "POST", headers: { "content-type": "application/json" }, body };
    return fetch(`${url}/v1/metrics`, request).then(
      async (response) => (await response.text()) === "{}" && response.ok,
      () => false,
    );
  }
}
