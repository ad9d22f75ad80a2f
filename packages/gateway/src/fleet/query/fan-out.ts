import { LogOnce, messageOf } from "@outturn/model";
import { withTimeout } from "@outturn/runtime";
import { Gaps } from "../../api/gaps.ts";
import type { FleetContext } from "../context.ts";
import type { Peer } from "../group/member-data.ts";
import type { Membership } from "../group/membership.ts";
import { baseSecretOf } from "../group/own-contact.ts";
import type { TopicWatcher } from "../topic-watcher.ts";
import type { PeerArgument, PeerItem, PeerMethod, PeerRequest, PeerResponse, PeerTransport } from "./peer-rpc.ts";

/** Longer than a peer waits for a rebalance. */
const PEER_TIMEOUT_MS = 5000;

interface FanOutOptions {
  readonly transport: PeerTransport;
  readonly membership: Membership;
  readonly topics: TopicWatcher;
  /** By which this gateway finds itself among the group's members. */
  readonly ownSecret: string;
  respondLocally(request: PeerRequest): Promise<PeerResponse>;
}

interface Gathered<M extends PeerMethod> {
  readonly items: PeerItem<M>[];
  readonly missing: string[];
  readonly lagMs: number;
}

/** Is told of each peer whether it answered, or else why not. */
type PeerOutcome = (peer: Peer, cause: string | undefined) => void;

/** Sends a query to every gateway of the fleet, and notes each gateway and partition that did not answer. */
export class QueryFanOut {
  readonly gaps = new Gaps();
  readonly #context: FleetContext;
  readonly #options: FanOutOptions;
  readonly #logOnce: LogOnce;

  constructor(context: FleetContext, options: FanOutOptions) {
    this.#context = context;
    this.#options = options;
    this.#logOnce = new LogOnce(context.log);
  }

  /** Gives the items of all partitions, and of each gateway's local one. */
  async call<M extends PeerMethod>(kind: M, detail: PeerArgument<M>): Promise<PeerItem<M>[]> {
    const { items, missing, lagMs } = await this.#gather(kind, detail, (peer, cause) => this.#notePeer(peer, cause));
    this.gaps.noteLag(lagMs);
    for (const part of missing) this.gaps.note(part);
    return items;
  }

  /**
   * Like `call`, for a method that an older gateway refuses. The partitions that are missing are the caller's to judge,
   * and count against no open request.
   */
  tryCall<M extends PeerMethod>(kind: M, detail: PeerArgument<M>): Promise<Gathered<M>> {
    return this.#gather(kind, detail, () => {});
  }

  async #gather<M extends PeerMethod>(kind: M, detail: PeerArgument<M>, note: PeerOutcome): Promise<Gathered<M>> {
    const { transport, membership, topics, ownSecret, respondLocally } = this.#options;
    await membership.awaitRebalance();
    const { peers } = membership;
    const { partitions } = topics;
    transport.retain(peers);
    const own = peers.find(({ secret }) => baseSecretOf(secret) === ownSecret)?.partitions ?? [];
    const others = peers.filter(({ secret }) => baseSecretOf(secret) !== ownSecret);
    const responses = await Promise.all([
      respondLocally({ kind, detail, partitions: own }),
      ...others.map((peer) => this.#callPeer(peer, { kind, detail, partitions: peer.partitions }, note)),
    ]);
    const covered = new Set(responses.flatMap((response) => response.partitions));
    const missing = partitions === undefined ? ["every partition"] : [];
    for (let partition = 0; partition < (partitions ?? 0); partition++) {
      if (!covered.has(partition)) missing.push(`partition ${partition}`);
    }
    const lagMs = Math.max(...responses.map((response) => response.lagMs ?? 0));
    return { items: responses.flatMap(({ items }) => items) as PeerItem<M>[], missing, lagMs };
  }

  async #callPeer(peer: Peer, request: PeerRequest, note: PeerOutcome): Promise<PeerResponse> {
    const send = (signal: AbortSignal): Promise<PeerResponse> => this.#options.transport.send(peer, request, signal);
    try {
      const response = await withTimeout(this.#context.clock, PEER_TIMEOUT_MS, send);
      note(peer, undefined);
      return response;
    } catch (error) {
      note(peer, messageOf(error));
      return { partitions: [], items: [] };
    }
  }

  #notePeer(peer: Peer, cause: string | undefined): void {
    if (cause === undefined) this.#logOnce.ended(peer.secret);
    else {
      this.#logOnce.began(peer.secret, "a gateway does not answer", { fields: { url: peer.url, cause } });
      this.gaps.note(`gateway ${peer.name}`);
    }
  }
}
