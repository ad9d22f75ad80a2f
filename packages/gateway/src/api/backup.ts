import type { Readable } from "node:stream";
import { type Log, messageOf } from "@outturn/model";
import type { FastifyInstance } from "fastify";
import { Refusal } from "../server/refusal.ts";
import { HOUR, MINUTE } from "../time/units.ts";

/** While a backup is read, the store cannot reuse its free pages and so grows. These bound that time. */
const STALLED_MS = MINUTE;
const LONGEST_MS = HOUR;

const BACKUP_TYPE = "application/gzip";

/** `backup` is undefined for a gateway that has no store of its own to copy. */
export function addBackup(app: FastifyInstance, backup: (() => Readable) | undefined, log: Log): void {
  let isRunning = false;
  app.get("/api/backup", {
    config: { needs: "operate" },
    exposeHeadRoute: false,
    schema: {
      summary: "A consistent copy of the store, for `outturn restore`",
      response: { 200: { description: "The copy", content: { [BACKUP_TYPE]: { schema: { type: "string" } } } } },
    },
    handler(_request, reply) {
      if (!backup) {
        const message = "This gateway is part of a fleet, whose state is in Kafka. Its data folder is only a cache.";
        throw new Refusal("illegal_argument", message);
      }
      if (isRunning) throw new Refusal("overloaded", "Another backup is being taken. Try again when it has ended.");
      const stream = backup();
      isRunning = true;
      const giveUp = (why: string): void => void stream.destroy(new Error(why));
      const deadline = setTimeout(giveUp, LONGEST_MS, "It took more than an hour.");
      reply.raw.setTimeout(STALLED_MS, () => giveUp("Its reader stalled."));
      stream.once("end", () => log.info({}, "a backup was taken"));
      stream.once("error", (error) => log.warn({ reason: messageOf(error) }, "a backup was cut short"));
      stream.once("close", () => {
        clearTimeout(deadline);
        isRunning = false;
      });
      return reply.type(BACKUP_TYPE).send(stream);
    },
  });
}
