import { randomInt } from "node:crypto";
import { createServer } from "node:net";

// Below the kernel's ephemeral range. A port from `listen(0)` could go to any outgoing connection
// during the seconds in which a server starts, or while a test keeps it stopped.
const FIRST = 12_000;
const END = 32_768;
const ATTEMPTS = 100;

const handedOut = new Set();

/**
 * A TCP port that is free on 127.0.0.1, and that this process has not been given before.
 * @returns {Promise<number>}
 */
export async function freePort() {
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const port = randomInt(FIRST, END);
    if (handedOut.has(port)) continue;
    handedOut.add(port);
    if (await canListenOn(port)) return port;
  }
  throw new Error(`No free port from ${FIRST} to ${END - 1} on 127.0.0.1 in ${ATTEMPTS} attempts.`);
}

function canListenOn(port) {
  return new Promise((resolve) => {
    const server = createServer();
    server.once("error", () => resolve(false));
    server.listen(port, "127.0.0.1", () => server.close(() => resolve(true)));
  });
}
