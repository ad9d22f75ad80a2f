export interface Receipt {
  readonly rejectedPoints: number;
  /** Why points were rejected, or a warning. Empty on full success. */
  readonly message: string;
}

/** Where the transports hand in what they receive. */
export interface Intake {
  /**
   * Takes an export request in protobuf, and resolves once it is durable. Rejects with OUTTURN_INPUT_UNDECODABLE, which
   * is final, or OUTTURN_UNAVAILABLE, which the sender should retry. Once it has resolved, it no longer uses the bytes.
   */
  ingest(request: Uint8Array): Promise<Receipt>;
}
