// Preloaded into a command. SIGUSR2 sets its wall clock two hours ahead, and the next puts it right. No time passes.
const real = Date.now;
let isAhead = false;
Date.now = () => real() + (isAhead ? 2 * 3_600_000 : 0);
process.on("SIGUSR2", () => {
  isAhead = !isAhead;
});
