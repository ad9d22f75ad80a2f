// Who listens on a port. The ports of clients and of gRPC are never called: a sidecar would relay and count the call.
import { readdirSync, readFileSync, readlinkSync } from "node:fs";
import { get as getHttp, type IncomingMessage } from "node:http";
import { get as getHttps } from "node:https";
import { text } from "node:stream/consumers";
import type { Listener } from "@outturn/runtime/settings";

const LISTENING = "0A";
const OWN_COMMAND = /(^|[/\0])((outturn|cli\/main\.js)\0(run|sidecar|gateway|demo)|scripts\/start\.js)\0/;
const ASK_TIMEOUT_MS = 3000;

export interface Holder {
  readonly pid: number;
  readonly name: string;
  readonly isOutturn: boolean;
}

/** Files under /proc come and go, and those of other users are closed. */
function orElse<T>(read: () => T, fallback: T): T {
  try {
    return read();
  } catch {
    return fallback;
  }
}

function procFile(path: string): string {
  return orElse(() => readFileSync(`/proc/${path}`, "utf8"), "");
}

/** The gateway of `run` ends only with the command that started it, so that is the process to name. */
function commandOf(pid: string): string {
  const isGatewayOfRun = procFile(`${pid}/cmdline`).endsWith("/gateway-child.js\0");
  return (isGatewayOfRun && /^PPid:\s+(\d+)/m.exec(procFile(`${pid}/status`))?.[1]) || pid;
}

/** The processes that listen on a port, as far as Linux shows them to this user. */
export function holdersOf(port: number): Holder[] {
  const sockets = `${procFile("net/tcp")}${procFile("net/tcp6")}`
    .split("\n")
    .map((line) => line.trim().split(/\s+/))
    .filter(([, local = "", , state]) => state === LISTENING && Number.parseInt(local.slice(-4), 16) === port)
    .map((fields) => `socket:[${fields[9]}]`);
  if (sockets.length === 0) return [];
  const holds = (pid: string): boolean =>
    orElse(() => readdirSync(`/proc/${pid}/fd`), []).some((fd) =>
      sockets.includes(orElse(() => readlinkSync(`/proc/${pid}/fd/${fd}`), "")),
    );
  return readdirSync("/proc")
    .filter((pid) => /^\d+$/.test(pid) && holds(pid))
    .map(commandOf)
    .map((pid) => ({
      pid: Number(pid),
      name: procFile(`${pid}/comm`).trim(),
      isOutturn: OWN_COMMAND.test(procFile(`${pid}/cmdline`)),
    }));
}

/** A request that needs no token and that nothing counts, and how each role answers it. */
const SIGNS = {
  sidecar: { path: "/", fits: async (reply: IncomingMessage) => /sidecar's admin listener/.test(await text(reply)) },
  gateway: {
    path: "/livez",
    fits: async (reply: IncomingMessage) =>
      (await text(reply)) === "ok\n" && reply.headers["cross-origin-resource-policy"] === "same-origin",
  },
};

export function reachableHost(host: string): string {
  return host === "0.0.0.0" ? "127.0.0.1" : host === "::" ? "::1" : host;
}

/** Whether a sidecar's admin listener or a gateway's HTTP listener is there. It sends no secret, so any TLS will do. */
export async function answersAs(role: keyof typeof SIGNS, { host, port }: Listener): Promise<boolean> {
  const { path, fits } = SIGNS[role];
  for (const get of [getHttp, getHttps]) {
    const options = { host: reachableHost(host), port, path, agent: false, rejectUnauthorized: false };
    const found = await new Promise<boolean>((resolve, reject) => {
      const signal = AbortSignal.timeout(ASK_TIMEOUT_MS);
      get({ ...options, signal }, (reply) => resolve(fits(reply))).on("error", reject);
    }).catch(() => undefined);
    if (found !== undefined) return found;
  }
  return false;
}
