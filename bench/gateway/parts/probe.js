// Loaded into a measured process with --import. It answers each message with the heap and the longest block since.
import { monitorEventLoopDelay } from "node:perf_hooks";

const delays = monitorEventLoopDelay({ resolution: 1 });

process.on("message", ({ collect }) => {
  const blockMs = delays.max / 1e6;
  delays.disable();
  if (collect) for (const _ of [1, 2]) globalThis.gc();
  const { heapUsed, external } = process.memoryUsage();
  delays.reset();
  delays.enable();
  // The monitor would count the collection above as a block if it were asked at once.
  setTimeout(() => {
    delays.reset();
    process.send({ blockMs, bytes: heapUsed + external });
  }, 20);
});
process.channel?.unref();
