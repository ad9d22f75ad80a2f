import { EventEmitter } from "node:events";
import { expect, onTestFinished, test, vi } from "vitest";
import { raceAddresses } from "./happy-eyeballs.ts";

vi.mock("node:dns", () => ({
  ADDRCONFIG: 0,
  lookup: (_host, _options, done) =>
    done(null, [
      { address: "::1", family: 6 },
      { address: "127.0.0.1", family: 4 },
    ]),
}));

function race() {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const sockets = [];
  const results = [];
  raceAddresses("node", {
    open(address) {
      sockets.push(Object.assign(new EventEmitter(), { address, destroy: vi.fn() }));
      return sockets.at(-1);
    },
    won: ({ address }) => results.push(address),
    lost: ({ message }) => results.push(message),
  });
  return { sockets, results };
}

test("a slow address still wins after the other has refused", () => {
  const { sockets, results } = race();
  vi.advanceTimersByTime(250);
  sockets[1].emit("error", new Error("refused"));
  vi.advanceTimersByTime(5000);
  sockets[0].emit("connect");
  expect(results).toEqual(["::1"]);
});

test("an address that never answers costs a quarter of a second", () => {
  const { sockets, results } = race();
  vi.advanceTimersByTime(250);
  sockets[1].emit("connect");
  expect([results, sockets.map(({ destroy }) => destroy.mock.calls.length)]).toEqual([["127.0.0.1"], [1, 0]]);
});

test("the race is lost as soon as all have refused", () => {
  const { sockets, results } = race();
  sockets[0].emit("error", new Error("first"));
  sockets[1].emit("error", new Error("second"));
  expect(results).toEqual(["second"]);
});
