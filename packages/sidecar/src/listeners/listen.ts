import type { Server } from "node:net";
import { type Log, messageOf } from "@outturn/model";
import { type Binding, listen, pause, systemClock } from "@outturn/runtime";
import type { SidecarSettings } from "../settings.ts";
import { inheritedSockets, type ListenerName } from "./activation.ts";

/** A predecessor that was told to stop a moment ago may not have acted on it yet. */
const PREDECESSOR_WAIT_MS = 1000;
const RETRY_MS = 50;

/** Where a listener gets its socket, or undefined if it is off. A socket from systemd comes before the setting. */
export function bindingOf(settings: SidecarSettings, name: ListenerName): Binding | undefined {
  const fd = inheritedSockets(process.env, process.pid)[name];
  if (fd !== undefined) return { fd };
  const address = settings[name];
  return address ? { ...address, reusePort: settings.reusePort } : undefined;
}

/** Opens one of the sidecar's two listeners and returns its URL. `name` is both its setting and its flag. */
export function openListener(server: Server, binding: Binding, name: ListenerName, log: Log): Promise<string> {
  return listen(server, binding, {
    setting: `sidecar.${name}`,
    remedy:
      "fd" in binding ? "Give the socket unit a ListenStream= with a TCP port." : `Choose another with --${name}.`,
    onAcceptError: (error) => log.error({ listener: name, cause: messageOf(error) }, "cannot accept a connection"),
  });
}

/** Tries `open` again for a moment while the address is in use. */
export async function afterPredecessor(open: () => Promise<string>, whileInUse?: () => Promise<void>): Promise<string> {
  const deadline = performance.now() + PREDECESSOR_WAIT_MS;
  for (;;) {
    const last = performance.now() > deadline;
    try {
      return await open();
    } catch (error) {
      if (last || Object(error).cause?.code !== "EADDRINUSE") throw error;
    }
    await whileInUse?.();
    await pause(systemClock, RETRY_MS);
  }
}
