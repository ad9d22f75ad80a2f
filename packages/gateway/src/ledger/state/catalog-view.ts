import type { Attributes, Descriptors, SeriesValue } from "@outturn/model";
import type { SeriesDescriptor } from "./descriptor.ts";

type Forgotten = SeriesDescriptor & { readonly version: number };

/**
 * The catalog as a checkpoint left it. The id of a gauge may later name another descriptor, so the catalog hands the
 * old one to its newest view first. A view looks in itself and in the later ones before it asks the catalog.
 */
export class CatalogView implements Descriptors {
  readonly space: Descriptors;
  #forgotten: Map<number, Forgotten> | undefined;
  #next: CatalogView | undefined;

  constructor(catalog: Descriptors) {
    this.space = catalog;
  }

  /** Call it on the newest view, before the catalog forgets the id. */
  keep(id: number, descriptor: SeriesDescriptor): void {
    this.#forgotten ??= new Map();
    this.#forgotten.set(id, { ...descriptor, version: this.space.versionOf(id) });
  }

  /** The view of the catalog as it is now. Call it on the newest view. */
  renewed(): CatalogView {
    if (!this.#forgotten) return this;
    this.#next = new CatalogView(this.space);
    return this.#next;
  }

  versionOf(id: number): number {
    return this.#kept(id)?.version ?? this.space.versionOf(id);
  }

  clusterOf(id: number): string {
    return this.#kept(id)?.cluster ?? this.space.clusterOf(id);
  }

  metricOf(id: number): string {
    return this.#kept(id)?.metric ?? this.space.metricOf(id);
  }

  typeOf(id: number): SeriesValue["type"] {
    return this.#kept(id)?.type ?? this.space.typeOf(id);
  }

  attributesOf(id: number): Attributes {
    const kept = this.#kept(id);
    return kept ? { ...kept.attributes } : this.space.attributesOf(id);
  }

  attributesJsonOf(id: number): string {
    const kept = this.#kept(id);
    return kept ? JSON.stringify(kept.attributes) : this.space.attributesJsonOf(id);
  }

  #kept(id: number): Forgotten | undefined {
    for (let view: CatalogView | undefined = this; view; view = view.#next) {
      const kept = view.#forgotten?.get(id);
      if (kept) return kept;
    }
    return undefined;
  }
}
