// A worker process. It only relays, and sends its counts to the primary process.
import { type Log, messageOf, OutturnError } from "@outturn/model";
import { type OpenRelay, openRelay, type RelayOptions } from "../relay/open.ts";
import type { SidecarSettings } from "../settings.ts";
import type { Outcomes, PrimaryMessage, WorkerMessage } from "./messages.ts";

const SEND_EVERY_MS = 50;
const MOST_HELD_OUTCOMES = 200_000;

let held: Outcomes = { requests: [], items: [] };
let starting: Promise<OpenRelay> | undefined;
let sending = false;

function sendToPrimary(message: WorkerMessage): Promise<void> {
  return new Promise((resolve) => process.send?.(message, () => resolve()));
}

/** Throws when the buffer is full. The relay catches that, and counts and logs it as an observer fault. */
function hold<T>(list: T[], outcome: T): void {
  if (held.requests.length + held.items.length >= MOST_HELD_OUTCOMES)
    throw new Error("the first process takes no counts");
  list.push(outcome);
}

const recorder: RelayOptions["recorder"] = {
  request: (action, verdict, seconds) => hold(held.requests, [action, verdict, seconds]),
  item: (...item) => hold(held.items, item),
};

function lineAt(level: keyof Log): Log["info"] {
  return (fields, message) => void sendToPrimary({ type: "log", level, fields, message });
}

async function sendCounts(relay: OpenRelay): Promise<void> {
  const outcomes = held;
  held = { requests: [], items: [] };
  sending = true;
  await sendToPrimary({ type: "counted", outcomes, snapshot: relay.snapshot() });
  sending = false;
}

async function start(settings: SidecarSettings): Promise<OpenRelay> {
  const log = { debug: lineAt("debug"), info: lineAt("info"), warn: lineAt("warn"), error: lineAt("error") };
  try {
    const relay = await openRelay({ settings, recorder, log });
    setInterval(() => {
      if (!sending) void sendCounts(relay);
    }, SEND_EVERY_MS);
    await sendToPrimary({ type: "listening", url: relay.url });
    return relay;
  } catch (error) {
    const code = error instanceof OutturnError ? error.code : "OUTTURN_LISTEN_FAILED";
    await sendToPrimary({ type: "failed", code, message: messageOf(error) });
    process.exit(1);
  }
}

async function stop(): Promise<void> {
  const relay = await starting;
  if (relay) {
    await relay.close();
    await sendCounts(relay);
  }
  process.exit(0);
}

// A terminal and systemd signal the whole process group. Ignore that, and stop only when the primary says so.
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => {});
process.on("message", (message: PrimaryMessage) => {
  if (message.type === "start") starting = start(message.settings);
  else void stop();
});
// Ask for the settings only now: a message sent before this module had loaded would have been lost.
void sendToPrimary({ type: "waiting" });
