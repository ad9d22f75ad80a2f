// The command line. Each command is loaded when it is called, so that the sidecar never loads the gateway.

import { VERSION } from "@outturn/model";
import { Command, Option } from "commander";
import { type Flag, type FlagValues, flagsOf } from "./config/flags.ts";
import type { ConfigSources } from "./config/load.ts";
import type { Role } from "./config/schema.ts";

interface CommandSpec {
  readonly name: string;
  readonly summary: string;
  /** The one argument that it takes beside its flags. */
  readonly operand?: { readonly name: string; readonly help: string };
  readonly flags: readonly Omit<Flag, "settings">[];
  readonly examples: readonly string[];
  readonly run: (sources: ConfigSources, operand: string) => Promise<void>;
}

const CONFIG = { name: "config", value: "file", help: "a YAML file of settings; flags and variables beat it" };
const LOG_LEVEL = { name: "log-level", value: "level", help: "debug, info (the default), warn or error" };

function serving(...roles: Role[]): Pick<CommandSpec, "flags" | "run"> {
  return {
    flags: [...flagsOf(roles), CONFIG, LOG_LEVEL],
    run: async (sources) => (await import("./commands/serve.ts")).serve(roles, sources),
  };
}

export const COMMANDS: readonly CommandSpec[] = [
  {
    name: "run",
    summary: "Run a sidecar and a gateway together.",
    examples: [
      "--upstream http://localhost:9200",
      "--upstream http://localhost:9200 --sink prometheus=http://localhost:9090/api/v1/write",
    ],
    ...serving("sidecar", "gateway"),
  },
  {
    name: "sidecar",
    summary: "Relay a node's traffic, count every outcome and push the counts to a gateway.",
    examples: [
      "--upstream http://localhost:9200 --gateway http://gateway:4318",
      "--config outturn.yaml --listen 0.0.0.0:9201",
    ],
    ...serving("sidecar"),
  },
  {
    name: "gateway",
    summary: "Receive counts, keep exact totals, answer queries and deliver to the sinks.",
    examples: [
      "--data /var/lib/outturn",
      "--sink stdout --sink kafka=localhost:9092/outturn",
      "--from kafka=localhost:9092/otlp_metrics",
    ],
    ...serving("gateway"),
  },
  {
    name: "demo",
    summary: "Run a gateway and a small example service, and stage a few faults in turn.",
    flags: [...flagsOf(["gateway"]).filter(({ settings }) => settings.gateway?.[1] !== "from"), LOG_LEVEL],
    examples: ["", "--http 8080 --sink stdout"],
    run: async (sources) => (await import("./commands/demo.ts")).demo(sources),
  },
  {
    name: "top",
    summary: "Show the open incidents and the counts of failures: live, or once when piped.",
    flags: [
      {
        name: "gateway",
        value: "url",
        help: "the gateway to ask, with OUTTURN_READ_TOKEN if set (default http://127.0.0.1:4318)",
      },
      { name: "duration", value: "duration", help: "the window to count over (default 5m)" },
      { name: "cluster", value: "name", help: "only this cluster" },
    ],
    examples: ["", "--gateway http://gateway:4318 --duration 1h"],
    run: async (sources) => (await import("./commands/top.ts")).top(sources),
  },
  {
    name: "validate",
    summary: "Say what will not work, and how to mend it. It changes nothing.",
    flags: [
      ...flagsOf(["sidecar", "gateway"]),
      CONFIG,
      { name: "for", value: "command", help: "run, sidecar or gateway (default: the roles that the settings name)" },
      { name: "offline", help: "check the configuration and its certificates, and no server, port or folder" },
      { name: "print", help: "show the settings in effect and where each came from, with secrets hidden" },
    ],
    examples: ["--for run --upstream http://localhost:9200", "--config outturn.yaml", "--config outturn.yaml --print"],
    run: async (sources) => (await import("./commands/validate.ts")).validate(sources),
  },
  {
    name: "backup",
    summary: "Copy a running gateway's store into a file.",
    flags: [
      {
        name: "gateway",
        value: "url",
        help: "the gateway to copy, with OUTTURN_OPERATE_TOKEN if set (default http://127.0.0.1:4318)",
      },
      { name: "to", value: "file", help: "the file to write; it replaces an earlier backup and nothing else" },
    ],
    examples: ["--gateway http://gateway:4318 --to outturn.backup"],
    run: async (sources) => (await import("./commands/backup.ts")).backup(sources),
  },
  {
    name: "restore",
    summary: "Check a backup, and make a store of it in a folder that has none.",
    operand: { name: "file", help: "a file that outturn backup wrote" },
    flags: [{ name: "data", value: "dir", help: "the folder that the gateway will be given as --data" }],
    examples: ["outturn.backup --data /var/lib/outturn"],
    run: async (sources, file) => (await import("./commands/backup.ts")).restore(sources, file),
  },
];

const NOTES =
  "A listener is PORT, HOST:PORT or off; the default host is 127.0.0.1. Durations and sizes carry a unit: 5s, 64mb.";

const NO_SECRET_FLAGS =
  "Passwords and tokens have no flags, which would show in the process list. Give --probe-user and " +
  "OUTTURN_PROBE_PASSWORD for the upstream, and OUTTURN_INGEST_TOKEN, OUTTURN_READ_TOKEN or OUTTURN_OPERATE_TOKEN for a gateway.";

/** Commander quotes all of an unknown `--flag=value`, and the value may be a secret. */
function explainUnknownFlag(text: string): string {
  const [, flag, suggestion] = /^error: unknown option '(-[^=']*).*'\n(.*)$/s.exec(text) ?? [];
  if (flag === undefined) return text;
  return `error: unknown option '${flag}'\n${/pass|token/i.test(flag) ? `${NO_SECRET_FLAGS}\n` : suggestion}`;
}

export function createProgram(): Command {
  const program = new Command("outturn")
    .description("Exact counts of what fails in OpenSearch, the failures inside a 200 included.")
    .version(VERSION)
    .exitOverride()
    .configureOutput({
      // A reader such as `head` may leave before the help ends.
      writeOut: (text) => process.stdout.on("error", () => {}).write(text),
      outputError: (text, write) => write(explainUnknownFlag(text)),
    })
    .addHelpText("after", "\nExamples:\n  outturn demo\n  outturn run --upstream http://localhost:9200");
  for (const { name, summary, operand, flags, examples, run } of COMMANDS) {
    const command = program.command(name).description(summary);
    command.showHelpAfterError(`\`outturn ${name} --help\` lists its flags, and \`outturn --help\` the commands.`);
    if (operand) command.argument(`<${operand.name}>`, operand.help);
    const options = new Map(flags.map((flag) => [flag.name, optionOf(flag)]));
    for (const option of options.values()) command.addOption(option);
    const seen: string[] = [];
    for (const flag of flags.filter(({ value, repeatable }) => value && !repeatable))
      command.on(`option:${flag.name}`, () => seen.push(flag.name));
    const lines = examples.map((example) => `  outturn ${name} ${example}`.trimEnd());
    command.addHelpText("after", `\n${NOTES}\n\nExamples:\n${lines.join("\n")}`);
    command.action(() => {
      const values = command.opts();
      const entries = [...options].map(([flag, option]) => [flag, values[option.attributeName()]] as const);
      const given: FlagValues = new Map(entries.filter(([, value]) => value !== undefined));
      const repeated = [...new Set(seen.filter((flag, at) => seen.indexOf(flag) < at))];
      return run({ given, env: process.env, repeated }, command.args[0] ?? "");
    });
  }
  return program;
}

function optionOf({ name, value, help, repeatable }: Omit<Flag, "settings">): Option {
  const option = new Option(value ? `--${name} <${value}>` : `--${name}`, help);
  return repeatable ? option.argParser((text, earlier: string[] = []) => [...earlier, text]) : option;
}
