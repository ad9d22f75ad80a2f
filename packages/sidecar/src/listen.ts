import type { Server } from "node:net";
import { type Log, messageOf } from "@outturn/model";
import { listen } from "@outturn/runtime";
import type { Listener } from "@outturn/runtime/settings";

/** Opens one of the sidecar's two listeners and returns its URL. `name` is both its setting and its flag. */
export function openListener(server: Server, address: Listener, name: "listen" | "admin", log: Log): Promise<string> {
  return listen(server, address, {
    setting: `sidecar.${name}`,
    remedy: `Choose another with --${name}.`,
    onAcceptError: (error) => log.error({ listener: name, cause: messageOf(error) }, "cannot accept a connection"),
  });
}
