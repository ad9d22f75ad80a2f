// `npm run simulate -- [OPTIONS]` runs seeds in turn, and stops at the first that fails. docs/internals/simulation.md
// has the options.
import { Command, InvalidArgumentError, Option } from "commander";
import { loadSimulation, SAFEGUARDS } from "./build.js";

function wholeNumber(text) {
  if (/^\d{1,9}$/.test(text)) return Number(text);
  throw new InvalidArgumentError("Write a whole number of up to nine digits.");
}

const options = new Command("npm run simulate --")
  .option("--seed <number>", "the first seed", wholeNumber, 1)
  .option("--seeds <number>", "how many seeds to run", wholeNumber, 100)
  .addOption(
    new Option("--kills <number>", "run seeds until this many kills").argParser(wholeNumber).conflicts("seeds"),
  )
  .addOption(new Option("--without <safeguard...>", "cut safeguards out").choices(Object.keys(SAFEGUARDS)))
  .option("--trace", "print each history")
  .parse()
  .opts();
const { seed: first, seeds, kills, without = [], trace } = options;

const { simulate } = await loadSimulation(without);
// Simulated faults travel as errors, whose stacks are costly to take.
if (!trace) Error.stackTraceLimit = 0;
const totals = {};
const add = (what, times) => {
  totals[what] ??= { single: 0, fleet: 0 };
  for (const [column, amount] of Object.entries(times)) totals[what][column] += amount;
};
const killsSoFar = () => (totals.kills ? totals.kills.single + totals.kills.fleet : 0);

let seed = first;
for (; kills === undefined ? seed < first + seeds : killsSoFar() < kills; seed++) {
  const { isFleet, failure, counts, digest } = await simulate(seed, trace ? console.log : undefined);
  if (failure) {
    const again = [`--seed ${seed} --seeds 1 --trace`, ...without.map((name) => `--without ${name}`)].join(" ");
    console.log(`Seed ${seed} failed ${failure}\nTo see its history: npm run simulate -- ${again}`);
    process.exit(1);
  }
  console.log(`Seed ${seed} passed, with the history ${digest}.`);
  for (const [what, times] of Object.entries({ seeds: 1, ...counts }))
    add(what, { [isFleet ? "fleet" : "single"]: times });
}

console.log("\n| | single gateway | fleet |\n|---|---|---|");
for (const what of Object.keys(totals).sort())
  console.log(`| ${what} | ${totals[what].single} | ${totals[what].fleet} |`);
const { user, system } = process.cpuUsage();
console.log(
  `\n${seed - first} seeds and ${killsSoFar()} kills passed in ${Math.round((user + system) / 1e6)} s of CPU.`,
);
