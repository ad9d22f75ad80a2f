import type { BytesTable } from "@outturn/sinks/paged";

const COMMA = 0x2c;
const QUOTE = 0x22;
const OPENING_BRACE = 0x7b;
const CLOSING_BRACE = 0x7d;

/** The members of a JSON list, as bytes in memory that the next page uses again. */
export class JsonList {
  count = 0;
  length = 0;
  #bytes = Buffer.allocUnsafeSlow(1024);
  #view = new DataView(this.#bytes.buffer);

  get bytes(): Uint8Array {
    return this.#bytes.subarray(0, this.length);
  }

  /** Returns the member's place. */
  add(json: string): number {
    this.#begin(3 * json.length);
    this.length += this.#bytes.write(json, this.length);
    return this.count++;
  }

  /** Adds a string that holds a JSON object, whose members are in the table already escaped. */
  addQuotedObject(table: BytesTable, members: readonly number[]): number {
    // A copy may write three bytes too many.
    this.#begin(members.reduce((sum, member) => sum + table.lengthOf(member) + 1, '"{}"'.length + 3));
    const bytes = this.#bytes;
    let at = this.length;
    bytes[at++] = QUOTE;
    bytes[at++] = OPENING_BRACE;
    for (let i = 0; i < members.length; i++) {
      if (i > 0) bytes[at++] = COMMA;
      at = table.copy(members[i] as number, this.#view, at);
    }
    bytes[at++] = CLOSING_BRACE;
    bytes[at++] = QUOTE;
    this.length = at;
    return this.count++;
  }

  clear(): void {
    this.count = 0;
    this.length = 0;
  }

  #begin(mostBytes: number): void {
    if (this.length + 1 + mostBytes > this.#bytes.length) {
      const larger = Buffer.allocUnsafeSlow(2 * (this.length + 1 + mostBytes));
      larger.set(this.bytes);
      this.#bytes = larger;
      this.#view = new DataView(larger.buffer);
    }
    if (this.count > 0) this.#bytes[this.length++] = COMMA;
  }
}
