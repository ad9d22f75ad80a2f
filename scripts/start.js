// `npm start` runs the demo; with an upstream or a configuration file, the real job; with a command, that command.
import { setUp } from "./tools.js";

const args = process.argv.slice(2);
if (args.length === 0 || args[0].startsWith("-")) {
  process.argv.splice(2, 0, args.some((arg) => /^--(upstream|config)(=|$)/.test(arg)) ? "run" : "demo");
}

setUp();
await import("../dist/cli/main.js");
