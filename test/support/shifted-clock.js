// Preloaded into a command. Its wall clock starts at the time in CLOCK_STARTS_AT, and SIGUSR2 lets two hours pass.
// In between it runs at a hundredth of the real speed, so that no node falls silent because the machine is busy.
const origin = Number(process.env.CLOCK_STARTS_AT);
let passed = 0;
const real = performance.now.bind(performance);
Date.now = () => origin + passed + Math.floor(real() / 100);
performance.now = () => passed + real();
process.on("SIGUSR2", () => {
  passed += 2 * 3_600_000;
});
