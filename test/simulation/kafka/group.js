import { refusal } from "./refusal.js";

/** A consumer group under Kafka's classic protocol. It is `joining`, then `syncing`, then `stable`. */
export class Group {
  offsets = new Map();
  generationId = 0;
  #scheduler;
  #members = new Map();
  #membersEver = 0;
  #state = "stable";
  #cancelRebalanceTimeout = () => {};

  constructor(scheduler) {
    this.#scheduler = scheduler;
  }

  join({ memberId, userData, sessionTimeoutMs, rebalanceTimeoutMs }) {
    const member = memberId ? this.#member(memberId) : { memberId: `member-${++this.#membersEver}` };
    const isUnchanged = member.userData?.equals(userData);
    this.#members.set(member.memberId, Object.assign(member, { userData, sessionTimeoutMs, rebalanceTimeoutMs }));
    const isFollower = member !== this.#leader();
    if (isUnchanged && (this.#state === "syncing" || (this.#state === "stable" && isFollower))) {
      return this.#joinResponse(member);
    }
    this.rebalance();
    return new Promise((resolve, reject) => {
      member.joining?.reject(refusal("REBALANCE_IN_PROGRESS"));
      member.joining = { resolve, reject };
      this.#completeJoin();
    });
  }

  sync(generation, assignments) {
    const member = this.#heardFrom(generation);
    if (this.#state === "joining") throw refusal("REBALANCE_IN_PROGRESS");
    if (this.#state === "syncing" && member === this.#leader()) {
      this.#state = "stable";
      for (const one of this.#members.values()) {
        one.assignment = assignments.get(one.memberId);
        one.syncing?.resolve(one.assignment);
        one.syncing = undefined;
        this.#renewSession(one);
      }
    }
    if (this.#state === "stable") return member.assignment;
    return new Promise((resolve, reject) => {
      member.syncing = { resolve, reject };
    });
  }

  heartbeat(generation) {
    this.#heardFrom(generation);
    if (this.#state === "joining") throw refusal("REBALANCE_IN_PROGRESS");
  }

  commit(generation, offsets) {
    this.#heardFrom(generation);
    if (this.#state === "syncing") throw refusal("REBALANCE_IN_PROGRESS");
    for (const { topic, partition, offset } of offsets) this.offsets.set(`${topic}/${partition}`, offset);
  }

  leave({ memberId }) {
    this.#remove(this.#member(memberId));
  }

  rebalance() {
    if (this.#state === "joining" || this.#members.size === 0) return;
    this.#state = "joining";
    const members = [...this.#members.values()];
    for (const member of members) {
      member.syncing?.reject(refusal("REBALANCE_IN_PROGRESS"));
      if (member.syncing) this.#renewSession(member);
      member.syncing = undefined;
    }
    const timeoutMs = Math.max(...members.map((member) => member.rebalanceTimeoutMs));
    this.#cancelRebalanceTimeout = this.#scheduler.after(timeoutMs, () => {
      for (const member of [...this.#members.values()].filter(({ joining }) => !joining)) this.#remove(member);
    });
  }

  #leader() {
    return this.#members.values().next().value;
  }

  #member(memberId) {
    if (!this.#members.has(memberId)) throw refusal("UNKNOWN_MEMBER_ID");
    return this.#members.get(memberId);
  }

  #heardFrom({ memberId, generationId }) {
    const member = this.#member(memberId);
    if (generationId !== this.generationId) throw refusal("ILLEGAL_GENERATION");
    this.#renewSession(member);
    return member;
  }

  #renewSession(member) {
    member.cancelExpiry?.();
    member.cancelExpiry = this.#scheduler.after(member.sessionTimeoutMs, () => {
      if (!member.joining && !member.syncing) this.#remove(member);
    });
  }

  #remove(member) {
    member.cancelExpiry?.();
    (member.joining ?? member.syncing)?.reject(refusal("UNKNOWN_MEMBER_ID"));
    this.#members.delete(member.memberId);
    this.rebalance();
    this.#completeJoin();
  }

  #completeJoin() {
    const members = [...this.#members.values()];
    if (members.some(({ joining }) => !joining)) return;
    this.#cancelRebalanceTimeout();
    this.generationId++;
    this.#state = members.length > 0 ? "syncing" : "stable";
    for (const member of members) {
      member.joining.resolve(this.#joinResponse(member));
      member.joining = undefined;
      this.#renewSession(member);
    }
  }

  #joinResponse({ memberId }) {
    const leaderId = this.#leader().memberId;
    const all = Array.from(this.#members.values(), ({ memberId, userData }) => ({ memberId, userData }));
    return { memberId, leaderId, generationId: this.generationId, members: memberId === leaderId ? all : [] };
  }
}
