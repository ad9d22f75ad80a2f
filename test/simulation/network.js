// Carries requests to the broker and to gateways, and loses, delays and repeats some of them.
import { KafkaError } from "@outturn/kafka";

const REQUESTS = [
  ...["fetch", "listOffset", "findCoordinator", "initProducerId", "addPartitionToTxn", "endTxn"],
  ...["joinGroup", "syncGroup", "heartbeat", "leaveGroup", "offsetCommit", "offsetFetch"],
  ...["countBrokers", "listTopics", "describeTopic", "createTopic"],
];
const LONGEST_DELAY_MS = 30_000;
/** The rare requests among these change the most when they are late, and would otherwise seldom meet a fault. */
const TARGETS = [
  ...["endTxn", "endTxn", "endTxn", "initProducerId", "addPartitionToTxn", "produce"],
  ...["joinGroup", "syncGroup", "leaveGroup", "offsetCommit", "export", "sink"],
];
const TARGET_FAULT_RATE = 0.2;

const reset = () => new KafkaError("Connection reset", { retriable: true });

/** Requests of one conversation act on the same state, so it is among them that a late one does harm. */
function conversationOf(name, [first]) {
  if (name === "initProducerId") return first;
  return first?.transaction?.transactionalId ?? first?.transactionalId ?? first?.groupId ?? name;
}

export class Network {
  /** While this is set, the broker refuses connections (`refusing`) or answers none (`hung`). */
  outage;
  /** A test may give a time for which to hold up a request, by its name and arguments. */
  delayOf = (_name, _args) => 0;
  #world;
  #late = new Map();
  #faultRateOf = (_name) => 0;

  constructor(world) {
    this.#world = world;
  }

  /** From now on a few of all requests meet a fault, and many of one kind. */
  startFaults(isFleet) {
    const { random } = this.#world;
    const rate = random.pick([0, 0.002, 0.01]);
    const target = random.pick(isFleet ? TARGETS : ["export", "sink"]);
    this.#world.record(`faults strike ${rate} of all requests, and ${TARGET_FAULT_RATE} of the kind ${target}`);
    this.#faultRateOf = (name) => (name === target ? TARGET_FAULT_RATE : rate);
  }

  stopFaults() {
    this.#faultRateOf = () => 0;
  }

  /** Runs `handle` at the other end, and settles in the caller's process, or never. `onReset` makes its error. */
  call(process, handle, { name, conversation = name, delayMs = 0, onReset = () => new Error("Connection reset") }) {
    const { scheduler, random, tally } = this.#world;
    const isFaulty = random.chance(this.#faultRateOf(name));
    const fault =
      isFaulty && random.pick(["lost requests", "lost answers", "late requests", "late requests", "repeated requests"]);
    if (fault) {
      tally(fault);
      this.#world.record(`fault: ${fault} (${name} of ${conversation})`);
    }
    return new Promise((resolve, reject) => {
      const answer = (settle) => (value) => process.deliver(random.between(0.1, 2), () => settle(value));
      const execute = () => new Promise((done) => done(handle()));
      const arrive = () => {
        if (fault === "repeated requests") execute().catch(() => {});
        if (fault === "lost answers") execute().catch(() => {});
        else execute().then(answer(resolve), answer(reject));
      };
      const isLost = fault === "lost requests" || fault === "lost answers";
      // The caller hears of some faults at once. Of the others it learns by its own time-out.
      if ((isLost || fault === "late requests") && random.chance(0.6)) answer(reject)(onReset());
      if (fault === "late requests") this.#holdUp(name, conversation, arrive);
      else if (fault !== "lost requests") {
        scheduler.after(delayMs + random.between(0.1, 2), () => {
          arrive();
          if (random.chance(name === "produce" ? 0.4 : 0.1)) this.#late.get(conversation)?.[0]?.();
        });
      }
    });
  }

  /** The `Brokers` that one process sees. */
  brokersFor(process) {
    const connect = () => this.#connect(process);
    return { connect, connectAdmin: connect };
  }

  /** It arrives right behind some later request of its conversation, most often a write, or after a long time. */
  #holdUp(name, conversation, arrive) {
    const { scheduler, random } = this.#world;
    const held = this.#late.get(conversation) ?? [];
    const release = () => {
      cancel();
      held.splice(held.indexOf(release), 1);
      this.#world.record(`a late ${name} of ${conversation} arrives`);
      arrive();
    };
    const cancel = scheduler.after(random.between(0, LONGEST_DELAY_MS), release);
    held.push(release);
    this.#late.set(conversation, held);
  }

  #connect(process) {
    const { broker } = this.#world;
    const pending = new Set();
    let destroyed = false;
    const send = (name, args) =>
      new Promise((resolve, reject) => {
        if (destroyed) return reject(reset());
        pending.add(reject);
        process.isInTransaction = name === "endTxn" || args[0]?.transaction !== undefined;
        const outage = this.outage ?? process.host.outage;
        if (outage === "refusing") process.deliver(1, () => reject(reset()));
        if (outage) return;
        const route = {
          name,
          conversation: conversationOf(name, args),
          delayMs: this.delayOf(name, args),
          onReset: reset,
        };
        this.call(process, () => broker[name](...args), route)
          .then(resolve, reject)
          .then(() => pending.delete(reject));
      });
    const connection = {
      ready: Promise.resolve(),
      localAddress: undefined,
      produce: (request) => send("produce", [request, process.clock.now()]),
      // Requests that have been sent still arrive.
      destroy() {
        destroyed = true;
        for (const reject of pending) reject(reset());
      },
    };
    for (const name of REQUESTS) connection[name] = (...args) => send(name, args);
    return connection;
  }
}
