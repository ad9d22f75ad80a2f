// systemd's socket activation, as sd_listen_fds(3) describes it.

export type ListenerName = "listen" | "admin";

const FIRST_DESCRIPTOR = 3;

/** The sockets that this process inherited. Those that are not named `listen` or `admin` are taken in that order. */
export function inheritedSockets(env: NodeJS.ProcessEnv, pid: number): Partial<Record<ListenerName, number>> {
  if (Number(env.LISTEN_PID) !== pid) return {};
  const given = env.LISTEN_FDNAMES?.split(":") ?? [];
  const names: readonly ListenerName[] = ["listen", "admin"];
  const unclaimed = names.filter((name) => !given.includes(name));
  const sockets: Partial<Record<ListenerName, number>> = {};
  for (let i = 0; i < Number(env.LISTEN_FDS); i++) {
    const name = names.find((one) => one === given[i]) ?? unclaimed.shift();
    if (name !== undefined) sockets[name] ??= FIRST_DESCRIPTOR + i;
  }
  return sockets;
}
