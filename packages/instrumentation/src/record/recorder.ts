// The hot path. The SDK's counter.add sorts and serialises its attributes on every call. Here a series is a bare
// cell, found by comparing the values themselves, so counting a success allocates nothing and collection reads the cells.
import {
  type Action,
  type Attributes,
  type Failure,
  failureOf,
  type IndexGroup,
  isFailure,
  METRICS,
  type Operation,
  OTHER,
  type Outcome,
  type RequestSummary,
  refusesCredentials,
  type Verdict,
} from "@outturn/model";
import { wallTime } from "../clock.ts";
import type { Instrument } from "../instrument.ts";
import { safeLog } from "../troubles.ts";
import { unknownKeys } from "../unknown-keys.ts";
import { Durations } from "./durations.ts";
import { FailureCounter, type FailureLimits } from "./failure-counter.ts";
import { IndexCounters } from "./index-counters.ts";
import { IndexLabels } from "./index-labels.ts";
import { type LabelTable, NAME } from "./label-table.ts";
import { type RetainedSeries, Retention, type RetentionOptions } from "./retention.ts";
import { countByIndex, failedByItself } from "./summary.ts";

/** How many distinct values each open-ended attribute may take, and how many series each counter may have. */
export interface Limits extends Partial<FailureLimits> {
  readonly actions: number;
  readonly indices: number;
  readonly reasons: number;
  readonly series: number;
  /** Of the two `outturn.index.*` counters together. */
  readonly indexSeries?: number;
}

export interface RecorderOptions extends RetentionOptions {
  /** Labels for the user's own naming schemes. The first that fits wins, ahead of folding. */
  readonly groups?: readonly IndexGroup[] | undefined;
}

const OPTION_KEYS: Readonly<Record<keyof RecorderOptions, true>> = {
  groups: true,
  idleMs: true,
  log: true,
  limitNames: true,
  now: true,
};

const DEFAULT_LIMITS: Required<Limits> = {
  actions: 1000,
  indices: 500,
  reasons: 200,
  series: 10_000,
  subjects: 300,
  clients: 300,
  failureSeries: 2000,
  indexSeries: 3000,
};

const REASON = /^[\w.:$-]{1,100}$/;
const OVERFLOW = 1.2;
/**
 * Room for the series whose open-ended attributes are all `_other`: one for each status, outcome and group or operation
 * in use.
 */
const FOLDED_SERIES = 3000;

interface Cell extends RetainedSeries {
  readonly operation: Operation | undefined;
  readonly outcome: Outcome;
  readonly reason: string | undefined;
  readonly since: number;
  count: number;
  /** What its status and reason alone say of the cause, once that has been asked. */
  failure: Failure | undefined;
  next: Cell | undefined;
}

/** For each status, a chain of cells, the oldest first. */
type Cells = Map<number, Cell>;

interface ActionCells extends Action {
  readonly requests: Cells;
  /** By index label. */
  readonly items: Map<string | undefined, Cells>;
  durations: Durations | undefined;
  /** The next with this name, in another group or category. */
  readonly next: ActionCells | undefined;
}

function find(
  cells: Cells | undefined,
  operation: Operation | undefined,
  status: number,
  outcome: Outcome,
  reason: string | undefined,
): Cell | undefined {
  let cell = cells?.get(status);
  while (cell !== undefined && (cell.operation !== operation || cell.outcome !== outcome || cell.reason !== reason)) {
    cell = cell.next;
  }
  return cell;
}

/** Matching a reason against the causes costs far more than counting, so the verdict's own cell keeps the answer. */
function failureIn(cell: Cell, verdict: Verdict): Failure {
  const isOwn = cell.reason === verdict.reason && cell.attributes.status === verdict.status;
  if (verdict.failure !== undefined || !isOwn) return failureOf(verdict);
  cell.failure ??= failureOf(verdict);
  return cell.failure;
}

function append(cells: Cells, status: number, cell: Cell): void {
  let last = cells.get(status);
  while (last?.next !== undefined) last = last.next;
  if (last === undefined) cells.set(status, cell);
  else last.next = cell;
}

function remove(cells: Cells, cell: Cell): void {
  const status = cell.attributes.status as number;
  for (let before = cells.get(status); before !== undefined; before = before.next) {
    if (before.next === cell) before.next = cell.next;
  }
  if (cells.get(status) !== cell) return;
  if (cell.next === undefined) cells.delete(status);
  else cells.set(status, cell.next);
}

function counter(name: string, unit: string, description: string, cells: readonly Cell[], limits: Limits): Instrument {
  return {
    name,
    kind: "counter",
    unit,
    description,
    mostSeries: limits.series * OVERFLOW + FOLDED_SERIES,
    read(report): void {
      for (const cell of cells) report(cell.count, cell.attributes, cell.since);
    },
  };
}

/** Counts requests and items. It needs no exporter: what it counts before one is attached is exported then. */
export class Recorder {
  readonly #limits: Required<Limits>;
  readonly #actionNames: LabelTable;
  readonly #indexLabels: IndexLabels;
  readonly #indexCounters: IndexCounters;
  readonly #reasons: LabelTable;
  readonly #actions = new Map<string, ActionCells>();
  readonly #requests: Cell[] = [];
  readonly #items: Cell[] = [];
  readonly #durations = new Map<string, Durations>();
  #lastAction: Action | undefined;
  #lastCells: ActionCells | undefined;

  #droppedCount = 0;

  /** Frees idle labels and series. An exporter tells it what was delivered. */
  readonly retention: Retention;

  readonly failures: FailureCounter;

  /** The counters, for an exporter to read. */
  readonly instruments: readonly Instrument[];

  /** Called with each duration, because OpenTelemetry has no observable histogram to read at collection. */
  onDuration: ((seconds: number, attributes: Attributes) => void) | undefined;

  constructor(limits: Partial<Limits> = {}, options: RecorderOptions = {}) {
    for (const fault of [...unknownKeys(limits, DEFAULT_LIMITS), ...unknownKeys(options, OPTION_KEYS)])
      (options.log ?? safeLog()).warn({ code: "OUTTURN_CONFIG_INVALID" }, `Recorder: ${fault}`);
    this.#limits = { ...DEFAULT_LIMITS, ...limits };
    this.retention = new Retention(options);
    this.#actionNames = this.retention.table("action", "actions", this.#limits.actions, NAME);
    this.#indexLabels = new IndexLabels(this.retention, this.#limits.indices, options.groups ?? []);
    this.#reasons = this.retention.table("reason", "reasons", this.#limits.reasons, REASON);
    for (const cells of [this.#requests, this.#items]) {
      this.retention.track(cells, this.#limits.series, (cell) => this.#unlink(cell));
    }
    this.failures = new FailureCounter(this.retention, this.#limits);
    this.#indexCounters = new IndexCounters(this.retention, this.#limits.indexSeries);
    this.instruments = [
      counter(METRICS.requests, "{request}", "Requests, by action and outcome", this.#requests, this.#limits),
      counter(
        METRICS.items,
        "{item}",
        "Items inside requests, by operation, index and outcome",
        this.#items,
        this.#limits,
      ),
      this.failures.instrument,
      ...this.#indexCounters.instruments,
    ];
  }

  /** Counts one request, and its duration if given. */
  request(action: Action, verdict: Verdict, seconds?: number): void {
    const owner = this.#cellsOf(action, verdict);
    const cell =
      find(owner.requests, undefined, verdict.status, verdict.outcome, verdict.reason) ??
      this.#place(owner, undefined, undefined, verdict);
    cell.count++;
    if (seconds === undefined || !(seconds >= 0 && seconds < Number.POSITIVE_INFINITY)) return;
    const durations = owner.durations ?? this.#durationsOf(owner);
    durations.add(seconds);
    this.onDuration?.(seconds, durations.attributes);
  }

  /** Counts items that ended alike. `index` is the name as sent: it is folded here. */
  item(action: Action, operation: Operation, index: string | undefined, verdict: Verdict, count = 1): void {
    if (!(count > 0 && Number.isSafeInteger(count))) return;
    const owner = this.#cellsOf(action, verdict);
    const label = index === undefined ? undefined : this.indexLabel(index, verdict);
    const cell =
      find(owner.items.get(label), operation, verdict.status, verdict.outcome, verdict.reason) ??
      this.#place(owner, operation, label, verdict);
    cell.count += count;
    if (!isFailure(verdict.outcome)) return;
    // The search of an msearch has no index in `outturn.items`, but has one here.
    const named = label === undefined ? (verdict.failure?.index ?? verdict.searched) : undefined;
    const failedIndex = named === undefined ? cell.attributes.index : this.#indexLabels.ofRequest(named, verdict);
    const name = cell.attributes.action as string;
    this.#countFailure("item", name, failedIndex as string | undefined, verdict, failureIn(cell, verdict), count);
  }

  /**
   * Counts a request in `outturn.index.*`, and in `outturn.failures` if none of its items failed. Call it once, after
   * `request` and the last `item`.
   */
  summary(summary: RequestSummary): void {
    if (summary.byIndex) countByIndex(summary, this.#indexLabels, this.#indexCounters);
    if (!failedByItself(summary)) return;
    const { verdict } = summary;
    const named = verdict.failure?.index ?? summary.index;
    const index = named === undefined ? undefined : this.#indexLabels.ofRequest(named, verdict);
    this.#countFailure("request", this.#cellsOf(summary.action, verdict).name, index, verdict, failureOf(verdict), 1);
  }

  /** The label of an item's index. */
  indexLabel(index: string, verdict: Verdict): string {
    return this.#indexLabels.ofItem(index, verdict);
  }

  /** Each action's histogram, for an exporter to read. */
  durations(): Iterable<Durations> {
    return this.#durations.values();
  }

  /** Every series so far with its total, for tests and for a look inside a process. */
  counts(): Record<"requests" | "items", (Attributes & { readonly count: number })[]> {
    const row = ({ attributes, count }: Cell): Attributes & { count: number } => ({ ...attributes, count });
    return { requests: this.#requests.map(row), items: this.#items.map(row) };
  }

  /** Requests and items together. It changes whenever anything is counted. */
  total(): number {
    return [...this.#requests, ...this.#items].reduce((sum, cell) => sum + cell.count, this.#droppedCount);
  }

  #countFailure(
    level: "item" | "request",
    action: string,
    index: string | undefined,
    { outcome, client }: Verdict,
    failure: Failure,
    count: number,
  ): void {
    this.failures.add({ level, action, index, outcome, failure, client }, count);
  }

  #cellsOf(action: Action, verdict: Verdict): ActionCells {
    if (action !== this.#lastAction || this.#lastCells === undefined) {
      this.#lastCells = this.#named(action.name, action, refusesCredentials(verdict));
      // An action that found no slot asks again, since one may have been freed.
      this.#lastAction = this.#lastCells.name === action.name ? action : undefined;
    }
    return this.#lastCells;
  }

  #named(name: string, kind: Action, refused = false): ActionCells {
    const first = this.#actions.get(name);
    for (let owner = first; owner !== undefined; owner = owner.next) {
      if (owner.group === kind.group && owner.category === kind.category) return owner;
    }
    const label = refused ? this.#actionNames.admitIfRoomy(name) : this.#actionNames.admit(name);
    if (label !== name) return this.#named(OTHER, kind);
    const owner: ActionCells = {
      name: label,
      group: kind.group,
      category: kind.category,
      requests: new Map(),
      // Items carry no group or category, so all of one name share their cells.
      items: first?.items ?? new Map(),
      durations: undefined,
      next: first,
    };
    this.#actions.set(label, owner);
    return owner;
  }

  #durationsOf(owner: ActionCells): Durations {
    owner.durations = this.#durations.get(owner.name) ?? new Durations(owner.name);
    this.#durations.set(owner.name, owner.durations);
    return owner.durations;
  }

  /** Takes a dropped series out of the look-up, and with an action's last series, the action and its histogram. */
  #unlink(cell: Cell): void {
    const name = cell.attributes.action as string;
    const index = cell.attributes.index as string | undefined;
    let inUse = false;
    for (let owner = this.#actions.get(name); owner !== undefined; owner = owner.next) {
      const cells = cell.operation === undefined ? owner.requests : owner.items.get(index);
      if (cells !== undefined) remove(cells, cell);
      if (owner.items.get(index)?.size === 0) owner.items.delete(index);
      inUse ||= owner.requests.size > 0 || owner.items.size > 0;
    }
    this.#droppedCount += cell.count;
    if (inUse) return;
    this.#actions.delete(name);
    this.#durations.delete(name);
    this.#lastCells = undefined;
  }

  /**
   * Finds or creates the cell for a new combination of attributes. At the series limit, the index and the reason become
   * `_other`, and 20% beyond it the action does too. The remaining attributes have a fixed number of values.
   */
  #place(from: ActionCells, operation: Operation | undefined, label: string | undefined, verdict: Verdict): Cell {
    const all = operation === undefined ? this.#requests : this.#items;
    const { outcome } = verdict;
    const status =
      Number.isInteger(verdict.status) && verdict.status >= 100 && verdict.status < 1000 ? verdict.status : 500;
    let owner = from;
    let index = label;
    let reason = verdict.reason || undefined;
    reason &&= refusesCredentials(verdict) ? this.#reasons.admitIfRoomy(reason) : this.#reasons.admit(reason);
    for (let step = 0; ; step++) {
      const cells = operation === undefined ? owner.requests : owner.items.get(index);
      const known = find(cells, operation, status, outcome, reason);
      if (known !== undefined) return known;
      if (step === 0 && all.length >= this.#limits.series) {
        this.retention.warnOfLimit(
          "series",
          this.#limits.series,
          `each new series has ${OTHER} as its index and reason`,
        );
        index &&= OTHER;
        reason &&= OTHER;
      } else if (step === 1 && all.length >= this.#limits.series * OVERFLOW) {
        owner = this.#named(OTHER, owner);
      } else break;
    }

    const attributes: Record<string, string | number> = { action: owner.name };
    let cells = owner.requests;
    if (operation === undefined) {
      attributes.group = owner.group;
      attributes.category = owner.category;
    } else {
      attributes.operation = operation;
      if (index !== undefined) attributes.index = index;
      cells = owner.items.get(index) ?? new Map();
      owner.items.set(index, cells);
    }
    attributes.status = status;
    attributes.outcome = outcome;
    if (reason !== undefined) attributes.reason = reason;
    Object.freeze(attributes);
    const cell: Cell = {
      operation,
      outcome,
      reason,
      attributes,
      since: wallTime(),
      count: 0,
      use: undefined,
      failure: undefined,
      next: undefined,
    };
    append(cells, status, cell);
    all.push(cell);
    return cell;
  }
}
