/** The CPU seconds that this process spends on `work`. */
export function cpuSeconds(work) {
  const before = process.cpuUsage();
  work();
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1e6;
}

/** The same for each of `times` calls, after as many to warm up. */
export function cpuOfEach(times, call) {
  const all = () => {
    for (let i = 0; i < times; i++) call(i);
  };
  all();
  return cpuSeconds(all) / times;
}
