import { type Log, messageOf } from "@outturn/model";
import { withDeadline } from "@outturn/sinks";
import { Gaps } from "../../api/gaps.ts";
import type { Ask } from "./merge.ts";
import type { Peer, Peers } from "./peer-http.ts";
import type { Answer, Item, Question } from "./peer-rpc.ts";

/** Longer than a peer waits for a rebalance. */
const PEER_WITHIN_MS = 5000;

interface CensusOptions {
  readonly peers: Peers;
  /** This gateway's. */
  readonly secret: string;
  readonly log: Log;
  answerHere(question: Question): Promise<Answer>;
  /** The gateways as the group last named them, and how many partitions there are if that is known. */
  fleet(): Promise<{ readonly members: readonly Peer[]; readonly partitions: number | undefined }>;
}

/** Asks every gateway of the fleet, and notes each part that did not answer. */
export class Census {
  readonly gaps = new Gaps();
  readonly #options: CensusOptions;
  /** Those that have been logged. */
  readonly #unreachable = new WeakSet<Peer>();

  constructor(options: CensusOptions) {
    this.#options = options;
  }

  readonly ask: Ask = async (kind, detail) => {
    const { peers, secret, answerHere, fleet } = this.#options;
    const { members, partitions } = await fleet();
    peers.keep(members);
    const own = members.find((member) => member.secret === secret)?.partitions ?? [];
    const answers = await Promise.all([
      answerHere({ kind, detail, partitions: own }),
      ...members
        .filter((member) => member.secret !== secret)
        .map((peer) => this.#askPeer(peer, { kind, detail, partitions: peer.partitions })),
    ]);
    const answered = new Set(answers.flatMap((answer) => answer.partitions));
    if (partitions === undefined) this.gaps.note("every partition");
    for (let number = 0; number < (partitions ?? 0); number++) {
      if (!answered.has(number)) this.gaps.note(`partition ${number}`);
    }
    return answers.flatMap(({ items }) => items) as Item<typeof kind>[];
  };

  async #askPeer(peer: Peer, question: Question): Promise<Answer> {
    const { peers, log } = this.#options;
    try {
      const answer = await withDeadline(PEER_WITHIN_MS, (signal) => peers.ask(peer, question, signal));
      this.#unreachable.delete(peer);
      return answer;
    } catch (error) {
      if (!this.#unreachable.has(peer))
        log.warn({ url: peer.url, cause: messageOf(error) }, "a gateway does not answer");
      this.#unreachable.add(peer);
      this.gaps.note(`gateway ${peer.name}`);
      return { partitions: [], items: [] };
    }
  }
}
