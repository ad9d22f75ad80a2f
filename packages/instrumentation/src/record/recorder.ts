// The hot path. The SDK's counter.add sorts and serialises its attributes on every call. Here a series is a bare
// cell, found by comparing the values themselves, so counting allocates nothing and collection reads the cells.
import {
  type Action,
  type Attributes,
  type IndexGroup,
  indexLabeller,
  METRICS,
  type Operation,
  OTHER,
  type Outcome,
  refusesCredentials,
  type Verdict,
} from "@outturn/model";
import { wallTime } from "../clock.ts";
import type { Instrument } from "../instrument.ts";
import { Durations } from "./durations.ts";
import { detached, type LabelTable } from "./label-table.ts";
import { type RetainedSeries, Retention, type RetentionOptions } from "./retention.ts";

/** How many distinct values each open-ended attribute may take, and how many series each counter may have. */
export interface Limits {
  readonly actions: number;
  readonly indices: number;
  readonly reasons: number;
  readonly series: number;
}

export interface RecorderOptions extends RetentionOptions {
  /** Labels for the user's own naming schemes. The first that fits wins, ahead of folding. */
  readonly groups?: readonly IndexGroup[] | undefined;
}

const DEFAULT_LIMITS: Limits = { actions: 1000, indices: 500, reasons: 200, series: 10_000 };

const NAME = /^[^\p{Cc}]{1,255}$/u;
const REASON = /^[\w.:$-]{1,100}$/;
const OVERFLOW = 1.2;
/**
 * Room for the series whose open-ended attributes are all `_other`: one for each status, outcome and group or operation
 * in use.
 */
const FOLDED_SERIES = 3000;
const REMEMBERED_INDEX_NAMES = 4096;

interface Cell extends RetainedSeries {
  readonly operation: Operation | undefined;
  readonly outcome: Outcome;
  readonly reason: string | undefined;
  readonly since: number;
  count: number;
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
  readonly #limits: Limits;
  readonly #actionNames: LabelTable;
  readonly #indexNames: LabelTable;
  readonly #reasons: LabelTable;
  readonly #fold: (index: string) => string;
  readonly #actions = new Map<string, ActionCells>();
  /** What each index name folds to, whether or not that has a slot. */
  readonly #foldedNames = new Map<string, string>();
  readonly #requests: Cell[] = [];
  readonly #items: Cell[] = [];
  readonly #durations = new Map<string, Durations>();
  #lastAction: Action | undefined;
  #lastCells: ActionCells | undefined;

  #droppedCount = 0;

  /** Frees idle labels and series. An exporter tells it what was delivered. */
  readonly retention: Retention;

  /** The two counters, for an exporter to read. */
  readonly instruments: readonly Instrument[];

  /** Called with each duration, because OpenTelemetry has no observable histogram to read at collection. */
  onDuration: ((seconds: number, attributes: Attributes) => void) | undefined;

  constructor(limits: Partial<Limits> = {}, options: RecorderOptions = {}) {
    this.#limits = { ...DEFAULT_LIMITS, ...limits };
    this.#fold = indexLabeller(options.groups ?? []);
    this.retention = new Retention(options);
    this.#actionNames = this.retention.table("action", "actions", this.#limits.actions, NAME);
    this.#indexNames = this.retention.table("index", "indices", this.#limits.indices, NAME);
    this.#reasons = this.retention.table("reason", "reasons", this.#limits.reasons, REASON);
    for (const cells of [this.#requests, this.#items]) {
      this.retention.track(cells, this.#limits.series, (cell) => this.#unlink(cell));
    }
    this.instruments = [
      counter(METRICS.requests, "{request}", "Requests, by action and outcome", this.#requests, this.#limits),
      counter(
        METRICS.items,
        "{item}",
        "Items inside requests, by operation, index and outcome",
        this.#items,
        this.#limits,
      ),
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
  }

  /** The label of an index. A request that was refused for its credentials takes no slot, since anyone can send one. */
  indexLabel(index: string, verdict: Verdict): string {
    const folded = this.#foldedNames.get(index) ?? this.#foldName(index);
    return refusesCredentials(verdict) ? this.#indexNames.known(folded) : this.#indexNames.admit(folded);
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

  #foldName(index: string): string {
    if (typeof index !== "string" || index.length > 255) return OTHER;
    if (this.#foldedNames.size >= REMEMBERED_INDEX_NAMES) this.#foldedNames.clear();
    const name = detached(index);
    const folded = detached(this.#fold(name));
    // What date math stands for changes with the time.
    if (!name.startsWith("<")) this.#foldedNames.set(name, folded);
    return folded;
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
      next: undefined,
    };
    append(cells, status, cell);
    all.push(cell);
    return cell;
  }
}
