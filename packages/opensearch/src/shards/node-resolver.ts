// A shard's failure gives its node by id, and `at_node` is a name. A count whose id is new waits here for a look-up,
// so that the first failure is not reported under the id and the later ones under the name. No request waits.
import { BoundedMap, backoffMs, isFailure, type Log, LogOnce, messageOf, type Verdict } from "@outturn/model";
import { withTimeout } from "@outturn/runtime/abort";
import { systemClock } from "@outturn/runtime/clock";
import { isDenied, type JsonClient, membersOf, textOf } from "../health/json-client.ts";
import type { CountRecorder } from "./index-resolver.ts";

/** The node's own copy of the cluster state: it answers while another node hangs, and with no cluster manager. */
const FROM_STATE = "/_cluster/state/nodes?local=true&filter_path=nodes.*.name";
/** For a role that may read only the nodes' info. It asks every node, so it has a time limit for those that hang. */
const FROM_NODES = "/_nodes/_all/http?timeout=2s&filter_path=nodes.*.name";

export const LONGEST_WAIT_FOR_NAME_MS = 10_000;
const MOST_WAITING_COUNTS = 10_000;
const MOST_NODES = 2000;
/** A node keeps its id through a restart under another name. */
const FRESH_MS = 300_000;
/** An id that was reported stays until its node has had no failure for this long, so that one outage has one label. */
const KEEP_ID_MS = 300_000;
const BACKOFF = { firstMs: 500, longestMs: 300_000 };
const LEAST_GAP_MS = 1000;

export interface NodeResolverOptions {
  readonly recorder: Required<CountRecorder>;
  /** Without it, ids are shown. */
  readonly ask?: JsonClient | undefined;
  readonly log?: Pick<Log, "warn" | "info"> | undefined;
  /** In place of `LONGEST_WAIT_FOR_NAME_MS`. */
  readonly longestWaitMs?: number | undefined;
}

/** Passes counts on to a recorder, with the name of the node at fault in place of its id. */
export class NodeResolver implements Required<CountRecorder> {
  readonly #options: NodeResolverOptions;
  readonly #logOnce: LogOnce | undefined;
  /** By id. Nodes that have left stay, since it is they that fail. */
  readonly #names = new BoundedMap<string, string>(MOST_NODES);
  /** When each id that stands in for its name was last counted. */
  readonly #shownAtMs = new BoundedMap<string, number>(MOST_NODES);
  #waiting: (() => void)[] = [];
  #deadline: NodeJS.Timeout | undefined;
  #retry: NodeJS.Timeout | undefined;
  #lookUp: Promise<void> | undefined;
  #answeredAtMs = Number.NEGATIVE_INFINITY;
  #notBeforeMs = Number.NEGATIVE_INFINITY;
  #failures = 0;
  #denied = false;

  constructor(options: NodeResolverOptions) {
    this.#options = options;
    this.#logOnce = options.log && new LogOnce(options.log);
  }

  readonly request: CountRecorder["request"] = (action, verdict, seconds) =>
    this.#options.recorder.request(action, verdict, seconds);

  readonly item: CountRecorder["item"] = (action, operation, index, verdict, count) => {
    const { recorder } = this.#options;
    if (verdict.failure?.nodeId === undefined) recorder.item(action, operation, index, verdict, count);
    else this.#whenNamed(verdict, (named) => recorder.item(action, operation, index, named, count));
  };

  readonly summary: Required<CountRecorder>["summary"] = (summary) => {
    const { recorder } = this.#options;
    const { failure, outcome } = summary.verdict;
    // A summary takes the labels that its items were given, so it must not overtake one that waits.
    const behindItems = this.#waiting.length > 0 && summary.items !== undefined && isFailure(outcome);
    const count = (verdict: Verdict): void => {
      if (behindItems && this.#waiting.length > 0) this.#wait(() => recorder.summary({ ...summary, verdict }));
      else recorder.summary({ ...summary, verdict });
    };
    if (failure?.nodeId !== undefined) this.#whenNamed(summary.verdict, count);
    else if (behindItems) count(summary.verdict);
    else recorder.summary(summary);
  };

  /** Looks the names up if they are old. A node that has left the cluster can no longer be looked up. */
  refresh(): void {
    if (performance.now() - this.#answeredAtMs >= FRESH_MS) this.#ask();
  }

  /** Resolves once the look-up in flight has ended, or after `longestMs`. */
  async settled(longestMs: number): Promise<void> {
    if (this.#waiting.length === 0) return;
    await withTimeout(systemClock, longestMs, async () => this.#lookUp).catch(() => undefined);
  }

  /** Counts all that waits, under the id where the name is not known. */
  release(): void {
    clearTimeout(this.#deadline);
    clearTimeout(this.#retry);
    this.#deadline = undefined;
    this.#retry = undefined;
    for (const count of this.#waiting.splice(0)) count();
  }

  #whenNamed(verdict: Verdict, count: (named: Verdict) => void): void {
    const failure = verdict.failure as NonNullable<Verdict["failure"]>;
    const id = failure.nodeId as string;
    if (failure.node !== undefined) this.#names.set(id, failure.node);
    const countNow = (): void => count({ ...verdict, failure: { ...failure, node: this.#labelOf(id) } });
    const settled = this.#names.has(id) || this.#isShown(id);
    const hopeless = this.#options.ask === undefined || (this.#denied && performance.now() < this.#notBeforeMs);
    if (settled || hopeless) {
      this.refresh();
      countNow();
    } else this.#wait(countNow);
  }

  #wait(count: () => void): void {
    this.#waiting.push(count);
    const { longestWaitMs = LONGEST_WAIT_FOR_NAME_MS } = this.#options;
    this.#deadline ??= setTimeout(() => this.release(), longestWaitMs).unref();
    if (this.#waiting.length >= MOST_WAITING_COUNTS) this.release();
    else this.#ask();
  }

  #isShown(id: string): boolean {
    return performance.now() - (this.#shownAtMs.get(id) ?? Number.NEGATIVE_INFINITY) < KEEP_ID_MS;
  }

  #labelOf(id: string): string {
    const name = this.#isShown(id) ? undefined : this.#names.get(id);
    if (name === undefined) this.#shownAtMs.set(id, performance.now());
    return name ?? id;
  }

  #ask(): void {
    const { ask } = this.#options;
    if (ask === undefined || this.#lookUp !== undefined || this.#retry !== undefined) return;
    const waitMs = this.#notBeforeMs - performance.now();
    if (waitMs <= 0) {
      this.#lookUp = this.#readNames(ask).then((answered) => {
        this.#lookUp = undefined;
        if (answered || this.#denied) this.release();
        else if (this.#waiting.length > 0) this.#ask();
      });
    } else if (this.#waiting.length > 0) {
      this.#retry = setTimeout(() => {
        this.#retry = undefined;
        this.#ask();
      }, waitMs).unref();
    }
  }

  async #readNames(ask: JsonClient): Promise<boolean> {
    this.#denied = false;
    try {
      let reply = await ask(FROM_STATE);
      if (reply.status !== 200 && reply.status !== 401) reply = await ask(FROM_NODES);
      this.#denied = isDenied(reply);
      if (reply.status !== 200) throw new Error(`the upstream answered ${reply.status}`);
      for (const [id, node] of Object.entries(membersOf(membersOf(reply.json).nodes))) {
        const name = textOf(membersOf(node).name);
        if (name) this.#names.set(id, name);
      }
      this.#failures = 0;
      this.#answeredAtMs = performance.now();
      this.#notBeforeMs = this.#answeredAtMs + LEAST_GAP_MS;
      this.#logOnce?.ended("nodes", "the nodes' names can be looked up again");
      return true;
    } catch (error) {
      this.#notBeforeMs = performance.now() + backoffMs(BACKOFF, ++this.#failures);
      if (this.#waiting.length === 0) return false;
      const message = "the nodes' names cannot be looked up, so at_node may show an id. Check sidecar.probe";
      this.#logOnce?.began("nodes", message, { fields: { cause: messageOf(error) } });
      return false;
    }
  }
}
