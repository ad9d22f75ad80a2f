/** Every coded error, with what it means. docs/errors.md gives the remedies. */
export const ERRORS = {
  OUTTURN_CONFIG_INVALID: "A flag, setting or option is wrong",
  OUTTURN_LISTEN_FAILED: "A listener could not be opened",
  OUTTURN_INPUT_UNDECODABLE: "An export is not valid OTLP",
  OUTTURN_UNAVAILABLE: "The gateway cannot take an export just now",
  OUTTURN_STORE_LOCKED: "Another process has the data folder",
  OUTTURN_STORE_DAMAGED: "The store cannot be read",
  OUTTURN_STORE_TOO_NEW: "A newer release wrote the store",
  OUTTURN_STORE_EXISTS: "A restore would overwrite a store",
  OUTTURN_BACKUP_INVALID: "A file is not a whole backup",
  OUTTURN_BACKUP_FAILED: "A backup or a restored store could not be written",
  OUTTURN_FLEET_MISMATCH: "A fleet's topics are not as it needs them",
  OUTTURN_PRESSURE_REJECTED: "Indexing pressure refused an operation",
  OUTTURN_NO_ANSWER: "A command got no counts or no backup from the gateway",
} as const;

export type ErrorCode = keyof typeof ERRORS;

export class OutturnError extends Error {
  override readonly name: string = "OutturnError";
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: { readonly cause?: unknown }) {
    super(message, options);
    this.code = code;
  }
}

/** The text of anything thrown. A failed connect to several addresses has its reasons one level down. */
export function messageOf(error: unknown): string {
  if (error instanceof AggregateError && !error.message) return error.errors.map(messageOf).join("; ");
  try {
    return String(error instanceof Error ? error.message : error);
  } catch {
    return "Something was thrown that has no text.";
  }
}
