/** Takes a body piece by piece. Both methods throw if it cannot be read, and neither keeps the caller's bytes. */
export interface BodyReader {
  /** The rest of the body is of no interest. */
  readonly done: boolean;
  write(bytes: Buffer): void;
  end(): void;
}

export interface ScanLimits {
  /** How many bytes one compressed body may inflate to. */
  readonly inflatedLimit: number;
  /** How many bytes of one CBOR, SMILE or YAML reply may be held. */
  readonly bufferLimit: number;
}

export const DEFAULT_LIMITS: ScanLimits = { inflatedLimit: 256 * 2 ** 20, bufferLimit: 2 * 2 ** 20 };
