import type { FastifyReply } from "fastify";
import { Refusal } from "../server/refusal.ts";

const MOST_NAMED = 20;

declare module "fastify" {
  interface FastifyInstance {
    /** Only in a fleet. */
    gaps?: Gaps;
  }
}

/** The parts of a fleet that did not answer. A gap counts against every request that is open when it shows. */
export class Gaps {
  readonly #open = new Set<Set<string>>();

  note(part: string): void {
    for (const missing of this.#open) missing.add(part);
  }

  /** An answer with gaps is refused, unless it is `allowed`. Then it names them, in a header and in its body. */
  async judge(answer: () => unknown, allowed: boolean, reply: FastifyReply): Promise<unknown> {
    const missing = new Set<string>();
    this.#open.add(missing);
    const [result] = await Promise.allSettled([(async () => answer())()]);
    this.#open.delete(missing);
    const parts = [...missing].sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
    const more = parts.length > MOST_NAMED ? ` and ${parts.length - MOST_NAMED} more` : "";
    const named =
      parts
        .slice(0, MOST_NAMED)
        .join(", ")
        .replace(/[^ -~]/g, "?") + more;
    // An error such as "not found" cannot be trusted when a part was missing, so report the gap in its place.
    if (parts.length > 0 && (!allowed || result.status === "rejected")) {
      const remedy = allowed ? "Ask again." : "Ask again, or add ?allow_incomplete to get the rest.";
      throw new Refusal("incomplete", `The answer would be incomplete. It lacks: ${named}. ${remedy}`);
    }
    if (result.status === "rejected") throw result.reason;
    if (parts.length === 0) return result.value;
    reply.header("outturn-incomplete", named);
    const members = result.value instanceof Map ? result.value : Object.entries(result.value as object);
    return new Map([["incomplete", parts], ...members]);
  }
}
