// Express keeps no pattern for the path that a router or a middleware is mounted on, only the text that matched, ids
// included. So the values of the mounts' parameters are turned back into their names.

type Parameter = readonly [name: string, value: string];

interface Mount {
  readonly text: string;
  readonly pattern: string;
  readonly parameters: readonly Parameter[];
}

const ROOT: Mount = { text: "", pattern: "", parameters: [] };

function decoded(segment: string): string {
  try {
    return decodeURIComponent(segment);
  } catch {
    return segment;
  }
}

/** Puts each parameter's name in the place of its value. From the right, since ids follow the words that name them. */
function patternOf(path: string, parameters: readonly Parameter[]): string {
  const segments = path.split("/").map((segment) => ({ text: decoded(segment), whole: true }));
  const replace = (name: string, value: string): boolean => {
    const segment =
      segments.findLast(({ text, whole }) => whole && text === value) ??
      segments.findLast(({ text }) => text.includes(value));
    if (segment === undefined) return false;
    segment.text = segment.text.replace(value, `:${name}/`);
    segment.whole = false;
    return true;
  };
  for (const [name, value] of parameters.toReversed()) {
    // A group of a regular expression, or a wildcard of Express 4, can span segments.
    if (!replace(name, value)) for (const part of value.split("/").reverse()) if (part) replace(name, part);
  }
  return segments.map(({ text }) => text).join("/");
}

/** The mounts that one request is inside. */
export class MountStack {
  readonly #mounts: Mount[] = [];
  #parameters: Parameter[] = [];

  get pattern(): string {
    return (this.#mounts.at(-1) ?? ROOT).pattern;
  }

  /** Express sets a layer's parameters just before it enters the layer. */
  matched(params: object | undefined): void {
    this.#parameters = [];
    for (const [name, values] of Object.entries(params ?? {})) {
      for (const value of [values].flat()) if (value && typeof value === "string") this.#parameters.push([name, value]);
    }
  }

  /** Follows the request's `baseUrl`. True if the request has entered a mount, and not left one. */
  moveTo(text = ""): boolean {
    const mounts = this.#mounts;
    mounts.length = mounts.findLastIndex((mount) => `${text}/`.startsWith(`${mount.text}/`)) + 1;
    const outer = mounts.at(-1) ?? ROOT;
    if (outer.text === text) return false;
    const added = text.slice(outer.text.length);
    // With `mergeParams`, the outer mount's parameters come again. Only a whole segment shows that one is meant here.
    const parameters = this.#parameters.filter(
      ([name, value]) =>
        !outer.parameters.some((other) => other[0] === name && other[1] === value) ||
        added.split("/").some((segment) => decoded(segment) === value),
    );
    mounts.push({ text, pattern: outer.pattern + patternOf(added, parameters), parameters: this.#parameters });
    return true;
  }
}

const MOST_MOUNTS = 100;
const LONGEST_MOUNT = 200;

/** The mounts that name an action. They are limited, since what a regular expression matched is the client's text. */
export class MountNames {
  readonly #known = new Set<string>();

  /** The pattern to name the action after, if there is room for it. */
  admit(pattern: string): string | undefined {
    const words = pattern.toLowerCase().split("/").filter(Boolean);
    const plain = words
      .map((word) => (!word.includes(":") && /^\d+$|(?:\d\D*){3}/.test(word) ? "*" : word))
      // A wildcard is one parameter, however many segments it matched.
      .filter((word, at, all) => !(/^[:*]/.test(word) && word === all[at - 1]))
      .join("/");
    if (this.#known.size < MOST_MOUNTS && plain.length <= LONGEST_MOUNT) this.#known.add(plain);
    return this.#known.has(plain) ? plain : undefined;
  }
}
