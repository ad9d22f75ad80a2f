// The simulation's command. It needs no server, but bundles the gateway for each run and is too slow for `npm test`.
import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";

const RUN = fileURLToPath(new URL("../simulation/run.js", import.meta.url));

function simulate(args) {
  return new Promise((resolve) => {
    execFile(process.execPath, [RUN, ...args.split(" ")], { maxBuffer: 2 ** 26 }, (error, stdout, stderr) =>
      resolve({ code: error?.code ?? 0, output: stdout + stderr }),
    );
  });
}

test("ten more seeds stay exact, and a seed has the same history whatever ran before it", async () => {
  const all = await simulate("--seed 4 --seeds 10");
  expect(all).toEqual({ code: 0, output: expect.stringMatching(/\n10 seeds and \d+ kills passed/) });
  const histories = ({ output }) => output.match(/^Seed 1[23] passed.*$/gm);
  expect(histories(all)).toHaveLength(2);
  expect(histories(await simulate("--seed 12 --seeds 2"))).toEqual(histories(all));
});

test("without its safeguards the late commit is found, and the printed command shows it again", async () => {
  const { code, output } = await simulate("--seeds 100 --without new-epoch end-mark");
  const [, failure, again] = /^(Seed \d+ failed .*)\nTo see its history: npm run simulate -- (.*)$/m.exec(output) ?? [];
  expect(code, output).toBe(1);
  const replay = await simulate(again);
  expect(replay.output).toContain(failure);
  expect(replay.output).toMatch(/a late endTxn of .* arrives\n(.*\n)*.*A commit failed: INVALID_TXN_STATE/);
});

test.each([
  ["new-epoch", "a commit was torn, although the totals stayed exact"],
  ["journal-sync", "which fell from"],
  ["lease", "both serve partition"],
])("without the safeguard %s, a seed fails", async (safeguard, failure) => {
  const result = await simulate(`--seeds 100 --without ${safeguard}`);
  expect(result).toEqual({ code: 1, output: expect.stringContaining(failure) });
});
