// Loaded into a measured process with --import. It answers each message with the longest block since the last one.
import { monitorEventLoopDelay } from "node:perf_hooks";

const delays = monitorEventLoopDelay({ resolution: 1 });
delays.enable();

process.on("message", () => {
  process.send(delays.max / 1e6);
  delays.reset();
});
process.channel?.unref();
