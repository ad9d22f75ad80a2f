import { createHash, timingSafeEqual } from "node:crypto";
import { PERMISSIONS, type Permission } from "@outturn/model";
import type { AccessSettings } from "../../settings/access.ts";
import { Refusal } from "../refusal.ts";

const GRANTS = [
  ["ingestToken", ["ingest"]],
  ["readToken", ["read"]],
  ["operateToken", ["read", "operate"]],
] as const;

/** Digests have one length, so comparing them gives away neither a token's length nor its first letters. */
function digestOf(token: string): Buffer {
  return createHash("sha256").update(token).digest();
}

type TokenSettings = Pick<AccessSettings, (typeof GRANTS)[number][0]>;

/** What the bearer of a token may do. With no token set, anyone may do anything. */
export class Tokens {
  #known: readonly { digest: Buffer; grants: readonly Permission[] }[] = [];

  constructor(tokens: TokenSettings) {
    this.replace(tokens);
  }

  get required(): boolean {
    return this.#known.length > 0;
  }

  /** Holds from the next request on. */
  replace(tokens: TokenSettings): void {
    this.#known = GRANTS.flatMap(([key, grants]) => (tokens[key] ? { digest: digestOf(tokens[key]), grants } : []));
  }

  /** The permissions behind an Authorization header. Throws unless there is one, and `needed` is among them. */
  demand(needed: Permission | "any", authorization: string | undefined): readonly Permission[] {
    if (!this.required) return PERMISSIONS;
    const token = /^bearer +(\S+)$/i.exec(authorization ?? "")?.[1];
    if (token === undefined) throw new Refusal("unauthenticated", "Send a token as Authorization: Bearer TOKEN.");
    const shown = digestOf(token);
    const granted = this.#known.flatMap(({ digest, grants }) => (timingSafeEqual(digest, shown) ? grants : []));
    if (granted.length === 0) throw new Refusal("unauthenticated", "The token is none of this gateway's.");
    if (needed !== "any" && !granted.includes(needed)) {
      throw new Refusal("forbidden", `This token may not ${needed}. Use access.${needed}Token.`);
    }
    return PERMISSIONS.filter((permission) => granted.includes(permission));
  }
}
