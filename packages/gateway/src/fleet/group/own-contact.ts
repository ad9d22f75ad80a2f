import { type Clock, pause } from "@outturn/runtime";
import type { HostInfo } from "./member-data.ts";
import type { Membership } from "./membership.ts";

const CHECK_MS = 20;
/** While Kafka is away, a new certificate waits no longer than this. */
const LONGEST_WAIT_MS = 15_000;

/** A secret, or a header that ends in one, without the number that `OwnContact` adds. */
export function baseSecretOf(secret: string): string {
  return secret.replace(/\.\d+$/, "");
}

/**
 * How this gateway tells the group to reach it. Peers keep one pool for each secret, pinned to the fingerprint that
 * came with it, so each new certificate is announced under the secret with a new number at its end.
 */
export class OwnContact {
  readonly #secret: string;
  #rotated: Pick<HostInfo, "secret" | "fingerprint" | "previousFingerprint"> | undefined;
  #rotations = 0;

  constructor(secret: string) {
    this.#secret = secret;
  }

  of(first: Omit<HostInfo, "secret">): HostInfo {
    return { ...first, secret: this.#secret, ...this.#rotated };
  }

  /** Resolves once the group's assignment has the new fingerprint, or when that has taken too long. */
  async announce(
    fingerprints: Pick<HostInfo, "fingerprint" | "previousFingerprint">,
    membership: Membership,
    clock: Clock,
  ): Promise<void> {
    const secret = `${this.#secret}.${++this.#rotations}`;
    this.#rotated = { secret, ...fingerprints };
    const deadline = clock.elapsed() + LONGEST_WAIT_MS;
    while (!membership.left && !membership.peers.some((peer) => peer.secret === secret)) {
      // A join that was under way carries the old contact, so ask again after it.
      if (!membership.member.rebalance) membership.member.requestRebalance();
      if (clock.elapsed() > deadline) return;
      await pause(clock, CHECK_MS);
    }
  }
}
