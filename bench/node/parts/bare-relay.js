// A plain relay in Node: it passes bytes on, and reads none of them. With a certificate, it has TLS on both sides.
import { readFileSync } from "node:fs";
import net from "node:net";
import tls from "node:tls";

const [port, upstreamPort, ...files] = process.argv.slice(2);
const [cert, key, ca] = files.map((file) => readFileSync(file));
const secureContext = ca && tls.createSecureContext({ ca });
const { connect, createServer } = cert ? tls : net;
createServer({ noDelay: true, cert, key }, (client) => {
  const server = connect({ host: "127.0.0.1", port: Number(upstreamPort), secureContext }).setNoDelay();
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
