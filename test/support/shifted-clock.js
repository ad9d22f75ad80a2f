// Preloaded into a command, so that its wall clock starts at the time in CLOCK_STARTS_AT and runs on from there.
// SIGUSR2 steps it two hours ahead.
const realNow = Date.now;
let shift = Number(process.env.CLOCK_STARTS_AT) - realNow();
Date.now = () => realNow() + shift;
process.on("SIGUSR2", () => {
  shift += 2 * 3_600_000;
});
