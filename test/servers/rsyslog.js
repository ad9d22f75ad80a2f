import { once } from "node:events";
import { writeFile } from "node:fs/promises";
import { connect } from "node:net";
import { join } from "node:path";
import { freePort } from "./free-port.js";
import { accepts, Server } from "./server.js";
import { requireTool } from "./tools.js";

/**
 * Starts rsyslog, which takes syslog over TCP and indexes each message in bulks with omelasticsearch.
 * @param {object} options
 * @param {string} options.url Of an engine, or of what stands before one.
 * @param {string} options.index
 * @param {Record<string, string | number>} [options.action] Parameters of omelasticsearch. By default a document has
 *   rsyslog's standard fields. With `template: "verbatim"` the message is the document.
 * @returns {Promise<Server & { port: number, send: (messages: string[]) => Promise<void> }>}
 */
export async function startRsyslog({ url, index, action = {} }) {
  const command = requireTool("rsyslogd");
  const port = await freePort();
  const { hostname, port: serverport, protocol } = new URL(url);
  const parameters = {
    server: hostname,
    serverport,
    usehttps: protocol === "https:" ? "on" : "off",
    searchIndex: index,
    // Of the four engines, only Elasticsearch 7 still takes a mapping type.
    searchType: "",
    bulkmode: "on",
    ...action,
  };
  const pairs = Object.entries(parameters).map(([name, value]) => `${name}=${JSON.stringify(String(value))}`);

  const server = await Server.launch("rsyslog", async (dir) => {
    const config = `
global(workDirectory="${dir}")
module(load="imtcp")
module(load="omelasticsearch")
template(name="verbatim" type="string" string="%msg%")
ruleset(name="index") {
  action(type="omelasticsearch" ${pairs.join(" ")})
}
input(type="imtcp" address="127.0.0.1" port="${port}" ruleset="index")
action(type="omfile" file="${join(dir, "server.log")}")
`;
    await writeFile(join(dir, "rsyslog.conf"), config);
    return { command, args: ["-n", "-i", "NONE", "-f", join(dir, "rsyslog.conf")], isReady: () => accepts(port) };
  });
  const send = async (messages) => {
    const socket = connect(port, "127.0.0.1").resume();
    socket.end(messages.map((message) => `<14>1 - localhost test - - - ${message}\n`).join(""));
    await once(socket, "close");
  };
  return Object.assign(server, { port, send });
}
