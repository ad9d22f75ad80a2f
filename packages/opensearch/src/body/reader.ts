/** Work in short steps. A step that yields a promise must not be resumed before that resolves. It never rejects. */
export type Steps = Generator<Promise<void> | undefined, void, undefined>;

/** Takes a body piece by piece. Both methods throw if it cannot be read, and neither keeps the caller's bytes. */
export interface BodyReader {
  /** The rest of the body is of no interest. */
  readonly done: boolean;
  write(bytes: Buffer): void;
  /** `write` in steps, for a reader whose work the number of bytes does not bound. */
  steps?(bytes: Buffer): Steps;
  end(): void;
}

export interface ScanLimits {
  /** How many bytes one compressed body may inflate to. */
  readonly inflatedLimit: number;
  /** How many bytes of one CBOR, SMILE or YAML reply may be held. */
  readonly bufferLimit: number;
}

export const DEFAULT_LIMITS: ScanLimits = { inflatedLimit: 256 * 2 ** 20, bufferLimit: 2 * 2 ** 20 };
