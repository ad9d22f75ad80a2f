import type { Partition } from "../partition/partition.ts";
import type { Conclusion } from "../partition/watcher.ts";
import { Collector, type Observation } from "./collect/collector.ts";
import { Evaluator, type EvaluatorOptions } from "./evaluator.ts";

/** Has `conclude` called in each checkpoint of a partition, with what that checkpoint holds and its time. */
export function observe(partition: Partition, conclude: (observation: Observation, now: number) => Conclusion): void {
  partition.watch((checkpointed) => {
    const collector = new Collector(checkpointed);
    return {
      changes: collector,
      conclude: ({ nodes, isLate, now }) => conclude(collector.finish(nodes, isLate, now), now),
    };
  });
}

/** A single gateway's incidents. Each checkpoint evaluates its own counts, and commits the result with them. */
export function watchIncidents(partition: Partition, options: EvaluatorOptions): Evaluator {
  const evaluator = new Evaluator(partition, options);
  observe(partition, (observation) => {
    evaluator.evaluate({ ...observation, sinks: partition.sinks(), missing: [] });
    return evaluator.save();
  });
  return evaluator;
}
