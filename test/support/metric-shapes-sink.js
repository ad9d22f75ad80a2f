// A sink that prints each metric's type, unit and attribute names, whenever it learns something new of them.
export default function metricShapes() {
  const printed = new Set();
  return {
    everySeries: true,
    async send({ current }) {
      for await (const page of current?.series() ?? []) {
        for (const { metric, type, attributes } of page) {
          const shape = JSON.stringify({
            metric,
            type,
            unit: current.metrics[metric]?.unit,
            keys: Object.keys(attributes),
          });
          if (!printed.has(shape)) console.log(shape);
          printed.add(shape);
        }
      }
    },
  };
}
