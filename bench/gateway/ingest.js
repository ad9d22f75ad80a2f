// OTLP protobuf in and remote write out: the CPU and the memory, beside vmagent and an OpenTelemetry Collector.
import { CPU_STEP, count, cpuOf, mapValues, report, residentOf, sized } from "../measure.js";
import { exportsOf, sendRound } from "./parts/load.js";
import { Collector, Outturn, vmagent } from "./parts/pipelines.js";
import { startReceiver } from "./parts/receiver.js";

const SERIES = 500;
const SMALL = { sources: sized(200, 4), interval: sized("2s", "1s"), warmUp: sized(4, 0), measured: sized(4, 2) };
// The interval is long enough for a round, so that here too each series is sent once for each change.
const LARGE = { sources: 2000, interval: "12s", warmUp: 2, measured: 1 };
const TRIALS = [
  { kind: "", pipelines: { Outturn, vmagent, Collector }, ...SMALL, warmUp: sized(10, 0) },
  { kind: " of deltas", pipelines: { Outturn, Collector }, delta: true, ...SMALL },
  { kind: " that share no attributes", pipelines: { Outturn, vmagent }, distinct: true, ...SMALL },
  { kind: "", pipelines: { Outturn, vmagent }, ...LARGE },
];
/** The peers compile nothing as they run. */
const PEERS_WARM_UP = sized(2, 0);

/** A round ends when the receiver has the new total of every series. */
async function measure(start, { sources, interval, warmUp, measured, delta, distinct }) {
  const receiver = await startReceiver();
  const pipeline = await start({ url: receiver.url, interval, delta, distinct });
  const { pid, url } = pipeline;
  const exportOf = exportsOf({ series: SERIES, delta, distinct });
  // The kernel keeps no peak of this.
  let anonymous = 0;
  const sampling = setInterval(() => {
    anonymous = Math.max(anonymous, residentOf(pid, "RssAnon"));
  }, 20);
  let before;
  for (let round = 1; round <= warmUp + measured; round++) {
    if (round === warmUp + 1) before = cpuOf(pid);
    await sendRound(url, exportOf, sources, round);
    await receiver.received(round, sources * SERIES);
  }
  const rate = (sources * SERIES * measured) / Math.max(cpuOf(pid) - before, CPU_STEP) / 1000;
  const peak = residentOf(pid, "VmHWM");
  clearInterval(sampling);
  await pipeline.close();
  receiver.close();
  return { rate, peak, anonymous };
}

const trials = [];
for (const trial of sized(TRIALS, TRIALS.slice(0, 1))) {
  const results = {};
  for (const [name, start] of Object.entries(trial.pipelines))
    results[name] = await measure(start, start === Outturn ? trial : { ...trial, warmUp: PEERS_WARM_UP });
  trials.push([`${count(trial.sources * SERIES)} series${trial.kind}`, results]);
}
for (const [work, unit, key] of [
  ["Points for each CPU second", "k", "rate"],
  ["Peak resident memory", "MB", "peak"],
  ["Peak anonymous memory", "MB", "anonymous"],
]) {
  for (const [series, results] of trials)
    report(
      `${work}, ${series}`,
      unit,
      mapValues(results, (result) => result[key]),
    );
}
