import { COMPONENT_METRICS, componentMetric, type DeclaredStat, messageOf } from "@outturn/model";
import type { Instrument } from "../instrument.ts";
import { Retention } from "../record/retention.ts";
import { unknownKeys } from "../unknown-keys.ts";
import { KeyedCounter } from "./keyed-counter.ts";
import { addTo, Stat, type StatValue, warnOfKeys } from "./stat.ts";

const STAT_NAME = /^[a-z]\w*(\.\w+)*(\.\*(\.\w+)*)?$/i;
const ENVELOPE = /^(state|cluster_name|cluster_uuid|timestamp|status|plugin_enabled|roles|nodes)(\.|$)/;
const MOST_STATS = 100;

export interface StatOptions {
  /** A `cluster` stat is the same on every node, and is not summed. By default `node`. */
  readonly scope?: DeclaredStat["scope"] | undefined;
  /** Shown only with `?include_advanced_metrics`. */
  readonly advanced?: boolean | undefined;
  readonly description?: string | undefined;
  readonly unit?: string | undefined;
}

const STAT_KEYS: Readonly<Record<keyof StatOptions, true>> = {
  scope: true,
  advanced: true,
  description: true,
  unit: true,
};

export interface Counter {
  /** `key` is for a name with `*`. An amount that is negative or not finite is ignored. */
  add(amount?: number, key?: string): void;
}

/** What the advanced stats show about a component besides its stats. Absent fields are left out. */
export interface ComponentInfo {
  readonly enabled?: boolean | undefined;
  readonly roles?: readonly string[] | undefined;
  readonly clusterUuid?: string | undefined;
  /** The id of the health check that gives its `status`, if that is not the component's own. */
  readonly plugin?: string | undefined;
}

/**
 * A name is the stat's path in the API's response, such as `notes.total`. In `by_type.*.total`, each key replaces the
 * `*`.
 */
export interface Component {
  gauge(name: string, read: () => StatValue, options?: StatOptions): void;
  counter(name: string, options?: StatOptions): Counter;
  describe(info: ComponentInfo): void;
}

interface ComponentEntry {
  info: ComponentInfo;
  readonly stats: Stat[];
}

/**
 * Whether two stat names conflict in the JSON response: they are equal, one is a prefix of the other, or one has `*`
 * where the other has a fixed name.
 */
function clash(a: string, b: string): boolean {
  const ours = a.split(".");
  const theirs = b.split(".");
  const fork = ours.findIndex((part, position) => part !== theirs[position]);
  return fork < 0 || fork >= theirs.length || ours[fork] === "*" || theirs[fork] === "*";
}

/** The stats of a node's components, as instruments. An invalid declaration is logged and ignored. */
export class ComponentStats {
  readonly #components = new Map<string, ComponentEntry>();
  readonly #metrics = new Set<string>();
  readonly #observe: (instrument: Instrument) => () => void;
  readonly #complain: (fault: string) => void;
  readonly #retention: Retention;
  #stopDeclaring: (() => void) | undefined;

  /** `retention` is that of the recorder whose exports hold these stats. It frees idle keys, and logs full tables. */
  constructor(
    observe: (instrument: Instrument) => () => void,
    complain: (fault: string) => void,
    retention?: Retention,
  ) {
    this.#retention = retention ?? new Retention({ log: { warn: (_, message) => complain(message) } });
    this.#observe = observe;
    this.#complain = complain;
  }

  of(id: string): Component {
    const declare = (
      kind: DeclaredStat["kind"],
      stat: string,
      read: () => StatValue | KeyedCounter,
      options?: StatOptions,
    ): void => {
      try {
        for (const fault of unknownKeys(options, STAT_KEYS, `${id}.${stat}.`)) this.#complain(fault);
        const { scope = "node", advanced, description = `${stat} of ${id}`, unit } = options ?? {};
        this.#add(
          new Stat(
            { component: id, stat, kind, scope, advanced: !!advanced },
            { description, unit },
            read,
            this.#retention,
          ),
        );
      } catch (error) {
        this.#complain(`The stat "${stat}" of "${id}" is left out: ${messageOf(error)}`);
      }
    };
    return {
      gauge: (name, read, options) => declare("gauge", name, read, options),
      counter: (name, options): Counter => {
        const keyed = String(name).includes("*");
        const metric = componentMetric(String(id), String(name));
        // A cluster's counter is exported as its total, so a key that was freed would lose its count.
        const freeing = keyed && options?.scope !== "cluster" ? new KeyedCounter(this.#retention, metric) : undefined;
        const totals = new Map<string, number>();
        declare("counter", name, () => freeing ?? (keyed ? totals : (totals.get("") ?? 0)), options);
        return {
          add: (amount = 1, key = ""): void => {
            if (!(Number.isFinite(amount) && amount >= 0)) return;
            if (freeing) freeing.add(String(key), amount);
            else if (!addTo(totals, keyed ? String(key) : "", amount)) warnOfKeys(this.#retention, metric);
          },
        };
      },
      describe: (info): void => {
        const described = this.#described(id);
        described.info = { ...described.info, ...info };
      },
    };
  }

  #described(id: string): ComponentEntry {
    if (this.#components.size === 0) this.#observe(this.#infos());
    const described = this.#components.get(id) ?? { info: {}, stats: [] };
    this.#components.set(id, described);
    return described;
  }

  #add(added: Stat): void {
    const { component, stat, scope } = added.declared;
    const metric = componentMetric(component, stat);
    if (!STAT_NAME.test(stat) || stat.length > 100) throw new Error("write words joined by dots, with at most one *.");
    if (ENVELOPE.test(stat)) throw new Error("the advanced stats use that name themselves.");
    if (scope !== "node" && scope !== "cluster") throw new Error(`the scope "${scope}" is neither node nor cluster.`);
    const { stats } = this.#described(component);
    const other = stats.find(({ declared }) => clash(declared.stat, stat));
    if (other || this.#metrics.has(metric)) throw new Error(`it clashes with "${other?.declared.stat ?? metric}".`);
    if (stats.length >= MOST_STATS) throw new Error(`a component has at most ${MOST_STATS}.`);
    stats.push(added);
    this.#metrics.add(metric);
    this.#observe(added.instrument);
    // Register this instrument again so that it is read last: it reports which stats had a value in the same
    // collection.
    this.#stopDeclaring?.();
    this.#stopDeclaring = this.#observe(this.#declarations());
  }

  #infos(): Instrument {
    return {
      name: COMPONENT_METRICS.info,
      kind: "gauge",
      description: "1 while a component is enabled on a node, else 0",
      read: (report): void => {
        for (const [component, { info }] of this.#components) {
          const { enabled = true, roles, clusterUuid, plugin = component } = info;
          const known = { ...(roles && { roles: roles.join() }), ...(clusterUuid && { cluster_uuid: clusterUuid }) };
          report(Number(enabled), { component, plugin, ...known });
        }
      },
    };
  }

  #declarations(): Instrument {
    return {
      name: COMPONENT_METRICS.declared,
      kind: "gauge",
      description: "1 while a node has a source for a figure of a component, else 0",
      read: (report): void => {
        for (const { stats } of this.#components.values()) {
          for (const { declared, supplied } of stats) if (supplied !== undefined) report(Number(supplied), declared);
        }
      },
    };
  }
}
