// Preloaded into a command. It finds the most CPU time that the main thread used between two runs of a 1 ms timer, which
// other work on the machine does not lengthen. SIGUSR2 writes that to descriptor 3, in milliseconds, and starts anew.
import { openSync, readSync, writeSync } from "node:fs";

const schedstat = openSync("/proc/thread-self/schedstat", "r");
const text = Buffer.alloc(64);
const cpuMs = () => Number.parseInt(text.toString("latin1", 0, readSync(schedstat, text, 0, 64, 0)), 10) / 1e6;
let last = cpuMs();
let longest = 0;

function look() {
  const now = cpuMs();
  longest = Math.max(longest, now - last);
  last = now;
}

setInterval(look, 1).unref();
process.on("SIGUSR2", () => {
  look();
  writeSync(3, `${longest}\n`);
  longest = 0;
});
