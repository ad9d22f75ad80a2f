// `npm start` runs the demo; with an upstream or a configuration file, the real job; with a command, that command.
import { setUp } from "./tools.js";

const args = process.argv.slice(2);
const isAboutAll = args.length === 1 && /^(-h|--help|-V|--version)$/.test(args[0]);
if (args.length === 0 || (args[0].startsWith("-") && !isAboutAll)) {
  // By their start, so that a mistyped flag is put right by the command that has it.
  process.argv.splice(2, 0, args.some((arg) => /^--(up|conf)/.test(arg)) ? "run" : "demo");
}

setUp();
await import("../dist/cli/main.js");
