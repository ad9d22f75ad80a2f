import { once } from "node:events";
import { type AddressInfo, connect, createServer } from "node:net";
import { messageOf } from "@outturn/model";
import type { Finding, Judgement } from "@outturn/runtime";
import type { Listener } from "@outturn/runtime/settings";
import type { Role } from "../config/schema.ts";
import { answersAs, type Holder, holdersOf, reachableHost } from "./port-holder.ts";

export interface WantedListener {
  readonly role: Role;
  /** Both its key and its flag. */
  readonly name: string;
  readonly at: Listener;
  /** The role's listener that can be asked who it is. Null if that is off, or demands a client certificate. */
  readonly witness: Listener | null;
}

/** These hold a port on behalf of a container. */
const FORWARDERS = /^(docker-proxy|rootless|slirp|pasta|conmon)/;

/**
 * Binds the address, as the source of a connection to a scratch port. That meets the errors that listening would, but
 * takes no client's connection, and does not keep out an Outturn that starts at the same moment.
 */
async function tryToBind({ host, port }: Listener): Promise<NodeJS.ErrnoException | undefined> {
  const scratch = createServer((socket) => socket.on("error", () => {}).destroy());
  try {
    await once(scratch.listen({ host, port: 0 }), "listening");
    if (port === 0) return undefined;
    const { address, port: to } = scratch.address() as AddressInfo;
    const socket = connect({ host: reachableHost(address), port: to, localAddress: address, localPort: port });
    await once(socket, "connect");
    socket.on("error", () => {}).resetAndDestroy();
    return undefined;
  } catch (error) {
    return error as NodeJS.ErrnoException;
  } finally {
    scratch.close();
  }
}

/** `holders` is empty where the process is another user's or in another container, and on systems other than Linux. */
export async function judgeTaken({ role, name, at, witness }: WantedListener, holders: Holder[]): Promise<Judgement> {
  const own = holders.find(({ isOutturn }) => isOutturn);
  if (own) return { level: "note", message: `a running Outturn holds it (process ${own.pid})` };
  const remedy = `Stop that program, or choose another port with --${name}`;
  const other = holders.find((holder) => !FORWARDERS.test(holder.name));
  if (other?.name === "systemd" && role === "sidecar")
    return { level: "note", message: "systemd holds it, as it does for socket activation" };
  const isWitness = witness === at;
  if ((isWitness || !other) && witness?.port && (await tryToBind(witness)) && (await answersAs(role, witness))) {
    const message = isWitness ? "a running Outturn holds it" : `is in use, probably by the Outturn on ${witness.port}`;
    return { level: "note", message };
  }
  if (other) return { level: "failed", message: `is in use by ${other.name} (process ${other.pid}). ${remedy}` };
  if (witness?.port) return { level: "failed", message: `is in use by another program. ${remedy}` };
  return { level: "warn", message: `is in use. Unless that is a running Outturn, choose another port with --${name}` };
}

function overlap(a: Listener, b: Listener): boolean {
  const [first, second] = [a, b].map(({ host }) => (host === "localhost" ? "127.0.0.1" : host));
  const takesAll = [first, second].some((host) => host === "0.0.0.0" || host === "::");
  return a.port !== 0 && a.port === b.port && (first === second || takesAll);
}

async function judge(wanted: WantedListener, earlier: readonly WantedListener[]): Promise<Judgement> {
  const { name, at } = wanted;
  const twin = earlier.find((other) => overlap(other.at, at));
  if (twin) return { level: "failed", message: `--${twin.name} has the same port. Choose another with --${name}` };
  const error = await tryToBind(at);
  if (!error) return { level: "ok", message: "is free" };
  if (error.code === "EADDRINUSE") return judgeTaken(wanted, holdersOf(at.port));
  const remedy =
    error.code === "EACCES"
      ? `Choose a port from 1024 up with --${name}, or grant CAP_NET_BIND_SERVICE`
      : `Give --${name} an address of this host, or 0.0.0.0 for all of them`;
  return { level: "failed", message: `cannot be opened (${error.code ?? messageOf(error)}). ${remedy}` };
}

export async function checkListeners(all: readonly WantedListener[]): Promise<Finding[]> {
  const findings: Finding[] = [];
  for (const [index, wanted] of all.entries()) {
    const { host, port } = wanted.at;
    const subject = `listener ${wanted.role}.${wanted.name} ${host.includes(":") ? `[${host}]` : host}:${port}`;
    findings.push({ subject, ...(await judge(wanted, all.slice(0, index))) });
  }
  return findings;
}
