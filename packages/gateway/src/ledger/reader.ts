import type { Attributes, Histogram } from "@outturn/model";

export interface NodeStatus {
  readonly cluster: string;
  readonly node: string;
  readonly state: "live" | "silent" | "left";
  /** When the gateway first and last heard from it, in milliseconds since 1970, as are all times here. */
  readonly firstSeen: number;
  readonly lastSeen: number;
  readonly resource: Attributes;
}

/** Holds when the key's value, as text, fits one of the patterns, in which `*` stands for any text. */
export interface Condition {
  readonly key: string;
  readonly patterns: readonly string[];
}

/** A query of the ledger. Keys are `cluster`, `node` or the name of an attribute. */
export interface Selection {
  readonly metric: string;
  readonly by: readonly string[];
  readonly where: readonly Condition[];
  /** A sliding window in milliseconds. Without it the value is the all-time total. */
  readonly duration?: number | undefined;
  readonly step?: number | undefined;
  /** Only this many rows, those with the highest values. With `step`, never more than hold a million points. */
  readonly limit?: number | undefined;
  /** Only the rows with these keys, as an earlier answer to the same `by` gave them. */
  readonly only?: readonly Attributes[] | undefined;
  /** Only the counts of the nodes that are no longer listed. */
  readonly departed?: boolean | undefined;
  /** The end of the window, so that several ledgers cut it into the same steps. */
  readonly now?: number | undefined;
}

export interface Row {
  /** A key that the row's series lack is left out. So is `node`, for the counts of nodes no longer listed. */
  readonly key: Attributes;
  /** The sum over the row's series; for histograms, their count. */
  readonly value: number;
  readonly histogram?: Histogram | undefined;
  /** When one of the row's series first and last rose. */
  readonly firstSeen?: number | undefined;
  readonly lastSeen?: number | undefined;
  /** With `step`: the start of each step and the increase in it. */
  readonly points?: readonly (readonly [time: number, value: number])[] | undefined;
}

/** The values of one node, which may have several lines. A line with no node holds the counts of unlisted nodes. */
export interface Line {
  readonly node: string | undefined;
  firstSeen: number | undefined;
  /** For each value, the position of its key. */
  readonly columns: number[];
  readonly values: number[];
}

/** Rows by node, without histograms or steps. */
export interface Table {
  readonly keys: readonly Attributes[];
  readonly lines: readonly Line[];
}

/**
 * The API's view of the ledger. Queries and results are plain data, and rows with the same key add up, so that the
 * results of several ledgers can be merged.
 */
export interface Reader {
  nodes(): Promise<NodeStatus[]>;
  /** The names of the metrics received. */
  metrics(): Promise<string[]>;
  select(selection: Selection): Promise<Row[]>;
  /** One for each ledger. `by` holds `cluster`, and not `node`. */
  tables(selection: Selection): Promise<Table[]>;
}
