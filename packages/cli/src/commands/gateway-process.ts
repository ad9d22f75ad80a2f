import { type ChildProcess, fork } from "node:child_process";
import { constants, getPriority, setPriority } from "node:os";
import { createInterface } from "node:readline";
import type { Readable } from "node:stream";
import { fileURLToPath } from "node:url";
import { OutturnError } from "@outturn/model";
import { writeToStderr } from "../log.ts";
import type { Answer, Call, Calls } from "./gateway-calls.ts";

const CHILD_MODULE = fileURLToPath(new URL("gateway-child.js", import.meta.url));
/** A program that a sink module started may keep the pipes open after the process has ended. */
const LAST_LINES_MS = 1000;
/** In steps of `nice`. The gateway still gets a third of what the relay does, when they compete for a core. */
const LOWER_PRIORITY_BY = 5;

/** A busy gateway's collector and compiler take every core. Call it at once, since only later threads inherit it. */
function yieldToRelay({ pid }: ChildProcess): void {
  try {
    if (pid) setPriority(pid, Math.min(getPriority() + LOWER_PRIORITY_BY, constants.priority.PRIORITY_LOW));
  } catch {
    // It has ended already, or a sandbox forbids the call.
  }
}

function errorOf({ message, stack, code }: NonNullable<Answer["error"]>): Error {
  return code ? new OutturnError(code, message) : Object.assign(new Error(message), { stack: stack ?? message });
}

/** One life of the gateway's process. */
export class GatewayProcess {
  /** The exit code, the signal or why it could not be started, once its last log lines are written. */
  readonly ended: Promise<number | string>;
  readonly #child: ChildProcess;
  readonly #awaited = new Map<number, (answer: Answer) => void>();
  readonly #loaded: Promise<Answer>;
  #lastId = 0;
  #lastAnswer: Answer | undefined;

  constructor() {
    // A shared standard error would be made to block, and a stuck reader of it would then stall the traffic.
    const child = fork(CHILD_MODULE, {
      serialization: "advanced",
      stdio: ["ignore", "inherit", "pipe", "ipc", "pipe"],
    });
    this.#child = child;
    yieldToRelay(child);
    this.#loaded = this.#answerTo(0);
    if (child.stderr) createInterface({ input: child.stderr }).on("line", (line) => writeToStderr(`${line}\n`));
    // A sink module may send messages of its own.
    child.on("message", (answer: Answer | null) => answer && this.#awaited.get(answer.id)?.(answer));
    this.ended = new Promise<number | string>((resolve) => {
      child.on("error", (error) => child.pid === undefined && resolve(error.message));
      child.on("close", (code, signal) => resolve(signal ?? code ?? 1));
      child.on("exit", () => {
        const release = (): void => {
          for (const stream of child.stdio) (stream as Readable | null)?.destroy();
        };
        setTimeout(release, LAST_LINES_MS).unref();
      });
    }).then((exit) => {
      this.#lastAnswer = { id: 0, error: { message: `The gateway's process ended (${exit}).` } };
      for (const settle of this.#awaited.values()) settle(this.#lastAnswer);
      return exit;
    });
  }

  get pid(): number | undefined {
    return this.#child.pid;
  }

  /** Rejects with what the call threw, or if the process ends first. */
  async call<Name extends keyof Calls>(
    name: Name,
    argument: Parameters<Calls[Name]>[0],
  ): Promise<Awaited<ReturnType<Calls[Name]>>> {
    await this.#loaded;
    const id = ++this.#lastId;
    if (this.#child.connected) this.#child.send({ id, name, argument } satisfies Call, () => {});
    const { result, error } = this.#lastAnswer ?? (await this.#answerTo(id));
    if (error) throw errorOf(error);
    return result as Awaited<ReturnType<Calls[Name]>>;
  }

  signal(signal: NodeJS.Signals): void {
    this.#child.kill(signal);
  }

  /** Closes the gateway and its sinks, and waits for the process to end. */
  async close(): Promise<void> {
    try {
      await this.call("close", undefined);
    } finally {
      await this.ended;
    }
  }

  #answerTo(id: number): Promise<Answer> {
    return new Promise<Answer>((resolve) => this.#awaited.set(id, resolve)).finally(() => this.#awaited.delete(id));
  }
}
