import type { Attributes, SeriesValue } from "@outturn/model";

interface AttributeSet {
  readonly number: number;
  readonly attributes: Attributes;
}

/** Names series by short texts. Each batch decodes its own attribute objects, so equal sets are matched by content. */
export class SeriesKeys {
  readonly #byObject = new WeakMap<Attributes, AttributeSet>();
  readonly #byText = new Map<string, AttributeSet>();

  keyOf({ type, metric, cluster, node, attributes }: SeriesValue): string {
    const place = node === undefined ? "" : `/${node}`;
    return [this.#setOf(attributes).number, type, metric.length, metric, cluster.length, cluster + place].join(" ");
  }

  /** The series with the one attribute object that all equal sets share. */
  interned(series: SeriesValue): SeriesValue {
    return { ...series, attributes: this.#setOf(series.attributes).attributes };
  }

  #setOf(attributes: Attributes): AttributeSet {
    let set = this.#byObject.get(attributes);
    if (!set) {
      const text = JSON.stringify(Object.entries(attributes).sort(([a], [b]) => (a < b ? -1 : 1)));
      set = this.#byText.get(text) ?? { number: this.#byText.size, attributes };
      this.#byText.set(text, set);
      this.#byObject.set(attributes, set);
    }
    return set;
  }
}
