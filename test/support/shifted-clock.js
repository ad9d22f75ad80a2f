// Preloaded into a command. Its wall clock starts at the time in CLOCK_STARTS_AT, and SIGUSR2 steps it two hours ahead.
// In between it runs at a hundredth of the real speed, so that no node falls silent because the machine is busy.
let origin = Number(process.env.CLOCK_STARTS_AT);
Date.now = () => origin + Math.floor(performance.now() / 100);
process.on("SIGUSR2", () => {
  origin += 2 * 3_600_000;
});
