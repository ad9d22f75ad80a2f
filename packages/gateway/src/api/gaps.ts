import type { FastifyReply } from "fastify";
import { Refusal } from "../server/refusal.ts";

const MOST_NAMED = 20;

declare module "fastify" {
  interface FastifyInstance {
    /** Only in a fleet. */
    gaps?: Gaps;
  }
}

/** The parts of a fleet that did not answer, and how far the others lag. Each counts against every open request. */
export class Gaps {
  readonly #open = new Set<{ readonly missing: Set<string>; lagMs: number }>();

  note(part: string): void {
    for (const { missing } of this.#open) missing.add(part);
  }

  noteLag(lagMs: number): void {
    for (const request of this.#open) request.lagMs = Math.max(request.lagMs, lagMs);
  }

  /** An answer with gaps is refused, unless it is `allowed`. Then it names them, in a header and in its body. */
  async judge(answer: () => unknown, allowed: boolean, reply: FastifyReply): Promise<unknown> {
    const request = { missing: new Set<string>(), lagMs: 0 };
    this.#open.add(request);
    const [result] = await Promise.allSettled([(async () => answer())()]);
    this.#open.delete(request);
    reply.header("outturn-lag-seconds", String(Math.ceil(request.lagMs / 100) / 10));
    const parts = [...request.missing].sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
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
