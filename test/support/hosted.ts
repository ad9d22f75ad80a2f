// What lies between a sink and a hosted service: a proxy, files with secrets, and AWS's credentials.
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer, request } from "node:http";
import { connect } from "node:net";
import { join } from "node:path";
import { pipeline } from "node:stream";
import { onTestFinished, vi } from "vitest";
import { scratchFolder } from "./command.ts";

export function fileWith(text) {
  const path = join(scratchFolder(), "secret");
  writeFileSync(path, text);
  return path;
}

export function stubEnv(variables) {
  for (const [name, value] of Object.entries(variables)) vi.stubEnv(name, value);
  onTestFinished(() => void vi.unstubAllEnvs());
}

/** Leaves AWS's chain nothing of this machine: no variables, no files, and above all no instance metadata. */
export function isolateAws(variables) {
  const inherited = Object.keys(process.env).filter((name) => name.startsWith("AWS_"));
  stubEnv({
    ...Object.fromEntries(inherited.map((name) => [name, undefined])),
    AWS_EC2_METADATA_DISABLED: "true",
    AWS_CONFIG_FILE: fileWith(""),
    AWS_SHARED_CREDENTIALS_FILE: fileWith(""),
    ...variables,
  });
}

/** A forward proxy that notes what it is asked for. It reaches only ports of 127.0.0.1, whatever the host. */
export async function startProxy() {
  const asked = [];
  const note = ({ method, url, headers }) => asked.push({ method, url, login: headers["proxy-authorization"] });
  const server = createServer((incoming, response) => {
    note(incoming);
    const { port, pathname, search } = new URL(incoming.url);
    const { "proxy-authorization": _, ...headers } = incoming.headers;
    const onward = request({ host: "127.0.0.1", port, path: pathname + search, method: incoming.method, headers });
    onward.on("response", (answer) => answer.pipe(response.writeHead(answer.statusCode, answer.headers)));
    pipeline(incoming, onward, () => {});
  });
  server.on("connect", (incoming, socket) => {
    note(incoming);
    socket.write("HTTP/1.1 200 OK\r\n\r\n");
    pipeline(socket, connect(Number(incoming.url.split(":").at(-1)), "127.0.0.1"), socket, () => {});
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return { url: `http://127.0.0.1:${server.address().port}`, asked };
}
