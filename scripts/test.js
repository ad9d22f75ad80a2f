import { runTool, setUp } from "./tools.js";

const args = process.argv.slice(2);
const services = args[0] === "services";

setUp();
runTool("vitest", ["run", "--project", services ? args.shift() : "unit*", ...args]);
if (!services) console.log("`npm run test:services` covers the real OpenSearch, Kafka and Prometheus servers.");
