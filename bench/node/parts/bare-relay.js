// The least that a relay in Node can cost: it passes bytes on, and reads none of them.
import { connect, createServer } from "node:net";

const [port, upstream] = process.argv.slice(2);
createServer({ noDelay: true }, (client) => {
  const server = connect({ host: "127.0.0.1", port: Number(new URL(upstream).port), noDelay: true });
  for (const [from, to] of [
    [client, server],
    [server, client],
  ]) {
    from
      .on("data", (bytes) => to.write(bytes))
      .on("error", () => {})
      .on("close", () => to.destroy());
  }
}).listen(Number(port), "127.0.0.1");
