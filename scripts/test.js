import { runTool, setUp } from "./tools.js";

const args = process.argv.slice(2);
const services = args[0] === "services";

setUp();
// The unit tests wait a part of their time, and a third worker fills that. The servers leave no such room.
const choice = services ? ["--project", args.shift()] : ["--project", "unit*", "--maxWorkers", "3"];
runTool("vitest", ["run", ...choice, ...args]);
if (!services) console.log("`npm run test:services` covers the real OpenSearch, Kafka and Prometheus servers.");
