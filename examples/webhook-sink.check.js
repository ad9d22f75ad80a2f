import { once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { after, test } from "node:test";
import { sinkContract } from "outturn/sinks";
import webhook from "./webhook-sink.js";

const received = new Map();
let status = 200;
const server = createServer(async (request, response) => {
  const records = await json(request);
  if (status === 200) for (const record of records) received.set(record.id, record);
  response.writeHead(status).end();
});
await once(server.listen(0, "127.0.0.1"), "listening");
after(() => server.close().closeAllConnections());

const checks = sinkContract({
  open: () => webhook({ url: `http://127.0.0.1:${server.address().port}` }),
  totalOf: (record) => received.get(record.id)?.total,
  interrupt() {
    status = 503;
    return () => {
      status = 200;
    };
  },
});
for (const { name, run } of checks) test(name, run);
