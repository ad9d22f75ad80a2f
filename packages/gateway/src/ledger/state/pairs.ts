import { type Attributes, type AttributeValue, withRoom } from "@outturn/model";

/**
 * Every attribute in the ledger, as a key with its value, under a number. Series that differ in one attribute share
 * all the others, so a series holds a few numbers and no text. A number is valid while it is held, or until `sweep`.
 */
export class Pairs {
  size = 0;
  /** How many of them nothing holds. */
  unused = 0;
  readonly #byKey = new Map<string, { readonly key: string; readonly numbers: Map<AttributeValue, number> }>();
  readonly #keys: string[] = [];
  readonly #values: AttributeValue[] = [];
  readonly #json: (string | undefined)[] = [];
  readonly #vacant: number[] = [];
  #holders: Int32Array = new Int32Array(0);

  numberOf(key: string, value: AttributeValue): number {
    let ofKey = this.#byKey.get(key);
    if (!ofKey) {
      ofKey = { key, numbers: new Map() };
      this.#byKey.set(key, ofKey);
    }
    let pair = ofKey.numbers.get(value);
    if (pair === undefined) {
      pair = this.#vacant.pop() ?? this.#keys.length;
      ofKey.numbers.set(value, pair);
      this.#keys[pair] = ofKey.key;
      // Stored as JSON, -0 would come back as 0.
      this.#values[pair] = value === 0 ? 0 : value;
      this.#json[pair] = undefined;
      this.#holders = withRoom(this.#holders, pair + 1);
      this.size++;
      this.unused++;
    }
    return pair;
  }

  numbersOf(attributes: Attributes): number[] {
    return Object.keys(attributes).map((key) => this.numberOf(key, attributes[key] as AttributeValue));
  }

  keyAt(pair: number): string {
    return this.#keys[pair] as string;
  }

  valueAt(pair: number): AttributeValue {
    return this.#values[pair] as AttributeValue;
  }

  /** The pair as a member of a JSON object. The text is kept only if several series need it. */
  jsonAt(pair: number): string {
    let json = this.#json[pair];
    if (json === undefined) {
      json = [JSON.stringify(this.#keys[pair]), JSON.stringify(this.#values[pair])].join(":");
      if ((this.#holders[pair] as number) > 2) this.#json[pair] = json;
    }
    return json;
  }

  hold(pair: number): void {
    if ((this.#holders[pair] as number)++ === 0) this.unused--;
  }

  release(pair: number): void {
    if (--(this.#holders[pair] as number) === 0) this.unused++;
  }

  /** Drops the pairs that nothing holds. Their numbers will name others. */
  sweep(): void {
    if (this.unused === 0) return;
    for (const { key, numbers } of this.#byKey.values()) {
      for (const [value, pair] of numbers) {
        if (this.#holders[pair] !== 0) continue;
        numbers.delete(value);
        this.#keys[pair] = "";
        this.#values[pair] = "";
        this.#json[pair] = undefined;
        this.#vacant.push(pair);
      }
      if (numbers.size === 0) this.#byKey.delete(key);
    }
    this.size -= this.unused;
    this.unused = 0;
  }
}
