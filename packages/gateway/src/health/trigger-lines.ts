import type { ServerResponse } from "node:http";
import { type HealthTrigger, TRIGGER_LINE } from "@outturn/model";
import type { Clock } from "@outturn/runtime";
import type { FastifyInstance } from "fastify";
import { Refusal } from "../server/refusal.ts";
import { repeat } from "../time/repeat.ts";

const MOST_LINES = 20_000;
/** A node that leaves this much unread is cut off. */
const MOST_UNREAD_BYTES = 64 * 1024;
/** A node that connects with less of a run left is not asked, because its checks would only time out. */
const LEAST_TIME_LEFT_MS = 100;

/** The connections that nodes hold to this gateway, on which it asks for checks. It knows nothing of the answers. */
export class TriggerLines {
  readonly #clock: Clock;
  readonly #lines = new Set<ServerResponse>();
  #openRun: { readonly run: string; readonly until: number } | undefined;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  get size(): number {
    return this.#lines.size;
  }

  /** Asks every connected node, and any that connects before the time-out, as nodes do after a restart. */
  ask(trigger: HealthTrigger): void {
    this.#openRun = { run: trigger.run, until: this.#clock.elapsed() + trigger.timeout };
    for (const line of this.#lines) write(line, JSON.stringify(trigger));
  }

  /** The run is over, so a node that connects now is not asked. */
  withdraw(run: string): void {
    if (this.#openRun?.run === run) this.#openRun = undefined;
  }

  addRoute(app: FastifyInstance): void {
    const own = new Set<ServerResponse>();
    let closing = false;
    let stopHeartbeat = (): void => {};
    // The timer starts with the server, so that a listener which cannot be opened leaves none running.
    app.server.once("listening", () => {
      stopHeartbeat = repeat(this.#clock, TRIGGER_LINE.heartbeat, () => {
        for (const line of own) write(line, "");
      });
    });
    app.addHook("preClose", async () => {
      closing = true;
      stopHeartbeat();
      for (const line of own) line.destroy();
    });
    app.get(TRIGGER_LINE.path, {
      config: { needs: "ingest" },
      exposeHeadRoute: false,
      schema: {
        summary: "A node's standing request, on which the gateway asks for manual checks",
        response: {
          200: { description: "One trigger a line", content: { [TRIGGER_LINE.type]: { schema: { type: "string" } } } },
        },
      },
      handler: (_request, reply): void => {
        if (closing) throw new Refusal("unavailable", "The gateway is stopping.");
        if (this.size >= MOST_LINES) throw new Refusal("overloaded", `${MOST_LINES} nodes are connected already.`);
        const line = reply.hijack().raw;
        if (line.destroyed) return;
        for (const lines of [own, this.#lines]) lines.add(line.once("close", () => lines.delete(line)));
        // nginx would hold the triggers back in its buffer.
        line.writeHead(200, {
          "content-type": TRIGGER_LINE.type,
          "cache-control": "no-store",
          "x-accel-buffering": "no",
        });
        const timeout = Math.floor((this.#openRun?.until ?? 0) - this.#clock.elapsed());
        write(line, timeout >= LEAST_TIME_LEFT_MS ? JSON.stringify({ run: this.#openRun?.run, timeout }) : "");
      },
    });
  }
}

function write(line: ServerResponse, text: string): void {
  if (line.writableLength > MOST_UNREAD_BYTES) line.destroy();
  else line.write(`${text}\n`);
}
