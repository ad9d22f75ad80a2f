// A worker process. It only relays, and sends its counts to the primary process.
import { Socket, type SocketConstructorOpts } from "node:net";
import type { Log } from "@outturn/model";
import { exitCleanlyWithoutTerminal } from "@outturn/runtime";
import { type OpenRelay, openRelay, type RelayOptions } from "../relay/open.ts";
import { holdYoungGeneration } from "../relay/young-generation.ts";
import type { SidecarSettings } from "../settings.ts";
import type { Outcomes, PrimaryMessage, WorkerMessage } from "./messages.ts";

const SEND_EVERY_MS = 25;
const MOST_HELD_OUTCOMES = 300_000;

let held: Outcomes = { requests: [], items: [], summaries: [] };
let relay: OpenRelay | undefined;
/** Settles once the latest socket is with the relay. */
let accepting = Promise.resolve();
let sending = false;

function sendToPrimary(message: WorkerMessage): Promise<void> {
  return new Promise((resolve) => process.send?.(message, () => resolve()));
}

/** Throws when the buffer is full. The relay catches that, and counts and logs it as an observer fault. */
function hold<T>(list: T[], outcome: T): void {
  if (held.requests.length + held.items.length + held.summaries.length >= MOST_HELD_OUTCOMES)
    throw new Error("the first process takes no counts");
  list.push(outcome);
}

const recorder: RelayOptions["recorder"] = {
  request: (action, verdict, seconds) => hold(held.requests, [action, verdict, seconds]),
  item: (...item) => hold(held.items, item),
  summary: (summary) => hold(held.summaries, summary),
};

function lineAt(level: keyof Log): Log["info"] {
  return (fields, message) => void sendToPrimary({ type: "log", level, fields, message });
}

async function sendCounts(relay: OpenRelay): Promise<void> {
  const outcomes = held;
  held = { requests: [], items: [], summaries: [] };
  sending = true;
  await sendToPrimary({ type: "counted", outcomes, snapshot: relay.snapshot() });
  sending = false;
}

function start(settings: SidecarSettings): void {
  const log = { debug: lineAt("debug"), info: lineAt("info"), warn: lineAt("warn"), error: lineAt("error") };
  const opened = openRelay({ settings, recorder, log });
  relay = opened;
  holdYoungGeneration();
  setInterval(() => {
    if (!sending) void sendCounts(opened);
  }, SEND_EVERY_MS);
  void sendToPrimary({ type: "ready" });
}

/** A Socket starts to read as soon as it is made, so it is made only once the primary is sure to hear of it. */
async function accept(id: number, handle: unknown): Promise<void> {
  await sendToPrimary({ type: "accepted", id });
  if (!handle) return;
  relay?.accept(new Socket({ handle, allowHalfOpen: true, readable: true, writable: true } as SocketConstructorOpts));
}

async function stop(): Promise<void> {
  await accepting;
  if (relay) {
    await relay.close();
    await sendCounts(relay);
  }
  process.exit(0);
}

// A terminal and systemd signal the whole process group. Ignore that, and stop only when the primary says so.
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => {});
exitCleanlyWithoutTerminal();
process.on("disconnect", () => process.exit(1));
process.on("message", (message: PrimaryMessage, handle) => {
  if (message.type === "start") start(message.settings);
  else if (message.type === "socket") accepting = accept(message.id, handle);
  else if (message.type === "drain") relay?.drain();
  else void stop();
});
// Ask for the settings only now: a message sent before this module had loaded would have been lost.
void sendToPrimary({ type: "waiting" });
