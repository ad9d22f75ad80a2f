// Translation is not one to one: `a.b` and `a_b` give one name, as do the attribute values 1 and "1". A receiver would
// keep one value of such a pair. So on each node the older series keeps the name, and a later one gets one more label.
// A snapshot lists a node's series in the order of their beginning, which makes the choice the same after a restart.
import { createHash } from "node:crypto";
import type { Attributes, MetricDescription, SeriesValue } from "@outturn/model";
import type { Pages } from "../series.ts";
import type { Family, LabelSet, Translator } from "./translator.ts";

const VARIANT = "outturn_variant";

/** What is remembered of series that are gone is dropped once it exceeds the last scan by this much. */
const MOST_STALE = 100_000;

type Descriptions = Readonly<Record<string, MetricDescription>>;

/** One translated name with its labels, apart from the node's. */
interface Name {
  /** The identity that was first seen to have it. */
  readonly first: string;
  /** Once a second identity has it too: the one that keeps it, for each node. */
  keepers?: Map<string, string>;
}

/** The names that one metric with one set of attributes is translated to. */
interface Claim {
  readonly identity: string;
  readonly names: readonly Name[];
  variant?: Attributes;
}

/** Keeps apart the series of one ledger that Prometheus would take for one. */
export class Collisions {
  readonly #translator: Translator;
  readonly #hasNatives: boolean;
  readonly #names = new Map<string, Name>();
  #claims = new WeakMap<Attributes, Map<Family, Claim>>();
  #keepers = 0;
  #hasAny = false;
  #scanned = 0;

  constructor(translator: Translator, hasNatives: boolean) {
    this.#translator = translator;
    this.#hasNatives = hasNatives;
  }

  /** Call it with all series that are to be written, before any is passed to `apart`. */
  async scan(pages: () => Pages, metrics: Descriptions): Promise<void> {
    if (this.#names.size + this.#keepers > 3 * this.#scanned + MOST_STALE) this.#forget();
    this.#scanned = 0;
    for await (const page of pages()) {
      for (const series of page) this.#claimOf(series, metrics);
      this.#scanned += page.length;
    }
    if (!this.#hasAny) return;
    for await (const page of pages()) for (const series of page) this.apart(series, metrics);
  }

  /** The series itself, or with the label that tells it from an older one. */
  apart(series: SeriesValue, metrics: Descriptions): SeriesValue {
    if (!this.#hasAny) return series;
    const claim = this.#claimOf(series, metrics);
    if (!claim.names.some(({ keepers }) => keepers)) return series;

    const node = JSON.stringify([series.cluster, series.node]);
    if (claim.names.every(({ keepers }) => (keepers?.get(node) ?? claim.identity) === claim.identity)) {
      for (const { keepers } of claim.names) {
        if (keepers && !keepers.has(node)) this.#keepers++;
        keepers?.set(node, claim.identity);
      }
      return series;
    }
    claim.variant ??= {
      ...series.attributes,
      [VARIANT]: `${series.metric}:${createHash("sha256").update(claim.identity).digest("hex").slice(0, 8)}`,
    };
    return { ...series, attributes: claim.variant };
  }

  #claimOf(series: SeriesValue, metrics: Descriptions): Claim {
    const family = this.#translator.familyOf(series, metrics);
    const byFamily = this.#claims.get(series.attributes) ?? new Map<Family, Claim>();
    const known = byFamily.get(family);
    if (known) return known;

    const attributes = Object.entries(series.attributes).sort(([a], [b]) => (a < b ? -1 : 1));
    const identity = JSON.stringify([series.type, series.metric, attributes]);
    const names: Name[] = [];
    const note = ({ labels }: LabelSet): void => {
      // Histograms whose buckets collide also collide in their counts.
      if (series.type === "histogram" && labels.some(([label]) => label === "le")) return;
      const text = JSON.stringify(labels);
      const name = this.#names.get(text) ?? { first: identity };
      this.#names.set(text, name);
      names.push(name);
      if (name.first === identity) return;
      name.keepers ??= new Map();
      this.#hasAny = true;
    };
    this.#translator.write(series, metrics, { float: note, native: this.#hasNatives ? note : undefined });
    const claim = { identity, names };
    this.#claims.set(series.attributes, byFamily.set(family, claim));
    return claim;
  }

  #forget(): void {
    this.#names.clear();
    this.#claims = new WeakMap();
    this.#keepers = 0;
    this.#hasAny = false;
  }
}
