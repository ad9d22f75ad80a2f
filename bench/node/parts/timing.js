/** The CPU seconds that this process spends on each of `times` calls, after as many to warm up. */
export function cpuOfEach(times, call) {
  const all = () => {
    for (let i = 0; i < times; i++) call(i);
  };
  all();
  const before = process.cpuUsage();
  all();
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1e6 / times;
}
