import { type Hole, holesOfUnread, type Member } from "./holes.ts";
import { type RunListener, Templates } from "./templates.ts";

/**
 * Selects the parts of a JSON value to read. A selected scalar is kept. An object keeps only the named fields, and an
 * array keeps nothing unless it has `keeps`: with `each`, its elements go to the listener one at a time.
 */
export interface Projection {
  readonly fields?: ReadonlyMap<string, Projection>;
  readonly each?: Projection;
  /** The array keeps this many of its first elements, and the listener gets none. */
  readonly keeps?: number;
  /** A string that is too long keeps its start. */
  readonly message?: boolean;
  /** Keeps a trace of what is not selected: an array keeps one element, and an object one field under the name `*`. */
  readonly samples?: boolean;
  /** The listener is asked whether it has enough at each field that is not selected, and not after each that is. */
  readonly readsAhead?: boolean;
  /**
   * A small element that fits no template goes through JSON.parse, which is several times faster than the scanner where
   * most of it is selected, and then through this. The listener gets the result, unless it is undefined.
   */
  readonly digest?: (element: Fields) => unknown;
  /** Shared by every scan with this projection. */
  readonly templates?: Templates<unknown> | undefined;
}

export const SCALAR: Projection = {};

export const MESSAGE: Projection = { message: true };

export function firstElements(keeps: number, each: Projection): Projection {
  return { each, keeps };
}

/** A scalar, or just enough of an array or an object for `isFilled`. */
export const SAMPLE: Projection = { fields: new Map(), each: SCALAR, samples: true };

export function isFilled(value: unknown): boolean {
  return typeof value === "object" && value !== null && Object.keys(value).length > 0;
}

export function fields(wanted: Readonly<Record<string, Projection>>): Projection {
  return { fields: new Map(Object.entries(wanted)) };
}

/** Every field name in a projection, at any depth. */
function namesIn(projection: Projection): Set<string> {
  const holder = projection.each ?? projection;
  return new Set([...(holder.fields ?? [])].flatMap(([name, inner]) => [name, ...namesIn(inner)]));
}

/**
 * Turns on template matching (templates.ts), for small elements or documents that resemble each other. The projection
 * must not contain `each` without `keeps`. `moreHolesIn` finds holes in the fields that are selected.
 */
export function templated<T>(
  projection: Projection & { readonly digest?: (element: Fields) => T | undefined },
  moreHolesIn?: (members: readonly Member[], value: T) => Hole<T>[],
): Projection {
  const read = namesIn(projection);
  const templates = new Templates<T>((members, value) => [
    ...holesOfUnread<T>(members, read),
    ...(moreHolesIn?.(members, value) ?? []),
  ]);
  return { ...projection, templates: templates as Templates<unknown> };
}

export type Fields = Readonly<Record<string, unknown>>;

export function asFields(value: unknown): Fields | undefined {
  return typeof value === "object" && value !== null && !Array.isArray(value) ? (value as Fields) : undefined;
}

/** Receives what a projection selects, from the scanner or from a value that is already parsed. */
export interface ScanListener extends RunListener<unknown> {
  /** A whole document, after its elements. */
  document(document: unknown): void;
  /** Asked as each top-level field ends. True ends the scan, and what was read so far is the document. */
  enough(document: Fields): boolean;
}

/**
 * Feeds an already parsed document to a listener, as the scanner would. `each` is supported only on top-level fields.
 */
export function replay(document: unknown, projection: Projection, listener: ScanListener): void {
  for (const [name, { each, samples, keeps }] of projection.fields ?? []) {
    const elements = each && !samples && !keeps && asFields(document)?.[name];
    if (Array.isArray(elements)) for (const element of elements) listener.elements(element, 1);
  }
  listener.document(document);
}
