import { type Log, messageOf } from "@outturn/model";
import { watchServerTls } from "@outturn/runtime";
import type { ServerTls } from "@outturn/runtime/settings";
import type { Listening } from "./listen.ts";

/** Gives the listeners each new certificate, once `announce` has told those who pin it. Returns a function that stops. */
export function followCertificate(
  tls: ServerTls,
  listeners: readonly Listening[],
  announce: ((next: ServerTls) => Promise<void>) | undefined,
  log: Log,
): () => void {
  const files = watchServerTls(tls, { setting: "gateway.tls", log });
  let turn = Promise.resolve();
  files.onChange((next) => {
    turn = turn
      .then(async () => {
        await announce?.(next);
        for (const listener of listeners) listener.setTls(next);
      })
      .catch((error) => log.error({ cause: messageOf(error) }, "the new certificate was not taken up"));
  });
  return () => files.close();
}
