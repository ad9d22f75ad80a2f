import { Templates } from "./templates.ts";

/**
 * The part of a JSON value that is wanted. A scalar is kept wherever the shape reaches. An object keeps only
 * the named fields, and an array keeps nothing: with `each`, its elements are handed over one at a time.
 */
export interface Projection {
  readonly fields?: ReadonlyMap<string, Projection>;
  readonly each?: Projection;
  /** Shared by every scan with this shape. */
  readonly templates?: Templates<Fields>;
}

export const SCALAR: Projection = {};

export function fields(wanted: Readonly<Record<string, Projection>>): Projection {
  return { fields: new Map(Object.entries(wanted)) };
}

/** Every field name in a shape, at any depth. */
function namesIn(projection: Projection): Set<string> {
  return new Set([...(projection.fields ?? [])].flatMap(([name, inner]) => [name, ...namesIn(inner)]));
}

/** For an element or a whole document that is small and much like the others of its kind. It may hold no `each`. */
export function templated(projection: Projection): Projection {
  return { ...projection, templates: new Templates(namesIn(projection)) };
}

export type Fields = Readonly<Record<string, unknown>>;

export function asFields(value: unknown): Fields | undefined {
  return typeof value === "object" && value !== null && !Array.isArray(value) ? (value as Fields) : undefined;
}

/** Receives what a shape asks for, from bytes or from a value that is already parsed. */
export interface ScanListener {
  /** `count` elements in a row, of an array with `each`, that read the same. They may share one object. */
  elements(element: unknown, count: number): void;
  /** A whole document, after its elements. */
  document(document: unknown): void;
  /** Asked as each top-level field ends. True ends the scan, and what was read so far is the document. */
  enough(document: Fields): boolean;
}

/** Tells a listener of a parsed document. Shapes have their `each` on a top-level field. */
export function replay(document: unknown, projection: Projection, listener: ScanListener): void {
  for (const [name, { each }] of projection.fields ?? []) {
    const elements = each && asFields(document)?.[name];
    if (Array.isArray(elements)) for (const element of elements) listener.elements(element, 1);
  }
  listener.document(document);
}
