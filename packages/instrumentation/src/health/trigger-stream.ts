import type { ClientRequest, IncomingMessage } from "node:http";
import { type HealthTrigger, TRIGGER_LINE } from "@outturn/model";
import type { GatewayClient } from "../export/gateway-client.ts";
import { RetryTimer } from "./retry-timer.ts";

const LONGEST_LINE = 4096;
/** For a receiver that has no such route, such as a Collector. */
const PAUSE_WHEN_ABSENT_MS = 300_000;

function triggerIn(line: string): HealthTrigger | undefined {
  try {
    const { run, timeout } = JSON.parse(line);
    return typeof run === "string" && run.length <= 64 && timeout >= 1 ? { run, timeout } : undefined;
  } catch {
    // A heartbeat, or something that only a later release knows.
    return undefined;
  }
}

/** A long-lived GET from the node to one gateway, on whose response the gateway streams requests for manual checks. */
export class TriggerStream {
  readonly #client: GatewayClient;
  readonly #timeoutMs: number;
  readonly #onTrigger: (trigger: HealthTrigger) => void;
  readonly #retry: RetryTimer;
  #request: ClientRequest | undefined;

  constructor(client: GatewayClient, timeoutMs: number, onTrigger: (trigger: HealthTrigger) => void) {
    this.#client = client;
    this.#timeoutMs = timeoutMs;
    this.#onTrigger = onTrigger;
    this.#retry = new RetryTimer(client, () => this.#dial());
    this.#retry.schedule(1);
  }

  stop(): void {
    this.#retry.stop();
    this.#request?.destroy();
  }

  #dial(): void {
    const request = this.#client.request(TRIGGER_LINE.path, { method: "GET" });
    const unanswered = setTimeout(() => request.destroy(), this.#timeoutMs).unref();
    let absent = false;
    this.#request = request;
    // The metric exporter already logs an unreachable gateway, and `close` follows every error.
    request.on("error", () => {});
    request.on("close", () => {
      clearTimeout(unanswered);
      this.#retry.schedule(absent ? PAUSE_WHEN_ABSENT_MS : undefined);
    });
    request.on("response", (response) => {
      clearTimeout(unanswered);
      response.on("error", () => {});
      absent = response.statusCode === 404 || response.statusCode === 405;
      if (response.headers["content-type"] === TRIGGER_LINE.type) this.#listen(response);
      else request.destroy();
    });
    request.end();
  }

  #listen(response: IncomingMessage): void {
    const silence = setTimeout(() => response.destroy(), 2.5 * TRIGGER_LINE.heartbeat).unref();
    let rest = "";
    this.#retry.succeeded();
    response.on("close", () => clearTimeout(silence));
    response.setEncoding("utf8").on("data", (text: string) => {
      silence.refresh();
      const lines = (rest + text).split("\n");
      rest = lines.pop() ?? "";
      if (rest.length > LONGEST_LINE) response.destroy();
      for (const trigger of lines.map(triggerIn)) if (trigger) this.#onTrigger(trigger);
    });
  }
}
