export type Fields = Readonly<Record<string, unknown>>;

/** The members of a parsed value, if it is an object. */
export function fieldsOf(value: unknown): Fields | undefined {
  return typeof value === "object" && value !== null ? (value as Fields) : undefined;
}
