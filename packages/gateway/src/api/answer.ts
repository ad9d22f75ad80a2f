import type { FastifyReply } from "fastify";
import { z } from "zod";

const JSON_TYPE = "application/json; charset=utf-8";

/** Part of an answer whose keys come from traffic. In a Map, `__proto__` is just a name and `404` no array index. */
export type Tree = Map<string, unknown>;

/** The tree at the end of a path of keys, made where it is missing. */
export function branch(tree: Tree, ...keys: string[]): Tree {
  let current = tree;
  for (const key of keys) {
    if (!current.has(key)) current.set(key, new Map());
    current = current.get(key) as Tree;
  }
  return current;
}

export function add(tree: Tree, key: string, amount: number): void {
  tree.set(key, ((tree.get(key) as number | undefined) ?? 0) + amount);
}

export function isoTime(time: number | undefined): string | null {
  return time === undefined ? null : new Date(time).toISOString();
}

/**
 * A subtree that is serialised at once, because holding the trees of a thousand nodes costs more than building them.
 */
export class RenderedJson {
  readonly json: string;

  constructor(tree: Tree) {
    this.json = jsonOf(tree);
  }
}

const PLAIN_KEY = /^[\w.-]*$/;

/** A tree may hold plain values, but a plain value holds no tree. */
function jsonOf(value: unknown): string {
  if (Number.isFinite(value)) return String(value);
  if (value instanceof RenderedJson) return value.json;
  if (!(value instanceof Map)) return JSON.stringify(value) ?? "null";
  const members: string[] = [];
  value.forEach((member, key) => {
    members.push(`${PLAIN_KEY.test(key) ? `"${key}"` : JSON.stringify(key)}:${jsonOf(member)}`);
  });
  return `{${members.join()}}`;
}

export function sendJson(reply: FastifyReply, answer: unknown, pretty = false): FastifyReply {
  const json = jsonOf(answer);
  return reply.type(JSON_TYPE).send(pretty ? `${JSON.stringify(JSON.parse(json), null, 2)}\n` : json);
}

export const refusalSchema = z
  .object({ error: z.object({ type: z.string(), reason: z.string() }), status: z.int() })
  .describe("A refusal");
