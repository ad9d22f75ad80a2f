// The engine's matching rules. It tries four passes, each freer with wildcards than the one before, and takes
// the first match that has the request's method.
import { isParameter, type Pattern } from "./patterns.ts";

const PASSES = ["literal", "first", "last", "anywhere"] as const;
type Pass = (typeof PASSES)[number];

export class Trie<T> {
  readonly #children = new Map<string, Trie<T>>();
  #wildcard: Trie<T> | undefined;
  #byMethod: Map<string, T> | undefined;

  add({ method, segments }: Pattern, value: T): void {
    let node: Trie<T> = this;
    for (const segment of segments) {
      const key = isParameter(segment) ? "*" : segment;
      const child = node.#children.get(key) ?? new Trie<T>();
      node.#children.set(key, child);
      if (key === "*") node.#wildcard = child;
      node = child;
    }
    node.#byMethod ??= new Map();
    if (node.#byMethod.has(method)) throw new Error(`${method} /${segments.join("/")} is in the route table twice.`);
    node.#byMethod.set(method, value);
  }

  find(method: string, segments: readonly string[]): T | undefined {
    if (segments.length === 0) return this.#byMethod?.get(method);
    for (const pass of PASSES) {
      const value = this.#descend(segments, 0, pass)?.get(method);
      if (value !== undefined) return value;
    }
    return undefined;
  }

  #descend(segments: readonly string[], depth: number, pass: Pass): Map<string, T> | undefined {
    const last = depth === segments.length - 1;
    const literal = this.#children.get(segments[depth] as string);
    const wildcard = pass === "literal" ? undefined : this.#wildcard;
    const wildcardFits = pass === "first" ? depth === 0 : last || (pass === "anywhere" && !literal);
    const literalIsRoute = literal !== undefined && literal.#byMethod !== undefined;
    const node = wildcard && wildcardFits && !literalIsRoute ? wildcard : literal;
    if (!node) return undefined;
    if (last) return node.#byMethod;
    const found = node.#descend(segments, depth + 1, pass);
    return found || !wildcard || node === wildcard ? found : wildcard.#descend(segments, depth + 1, pass);
  }
}
