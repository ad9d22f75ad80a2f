import { CAUSES, type Cause, type CauseEntry } from "./catalogue.ts";

/** What a cause's templates may name. */
export interface CauseValues {
  readonly subject?: string | null | undefined;
  readonly index?: string | null | undefined;
  readonly node?: string | null | undefined;
}

const PART = /<([^{>]*)\{(\w+)\}([^|>]*)(?:\|([^>]*))?>|\{(\w+)(?:\|([^}]*))?\}/g;

/** One pass, so that a value which looks like a template stays text. */
function fill(template: string, values: CauseValues): string {
  return template.replace(PART, (_, before = "", inner, after = "", instead, name, absent) => {
    const value = values[(inner ?? name) as keyof CauseValues];
    return value ? `${before}${value}${after}` : (instead ?? absent ?? "");
  });
}

/** The catalogue's entry. A service's own cause has none, nor has one that a newer release added. */
export function causeEntry(cause: string): CauseEntry | undefined {
  return Object.hasOwn(CAUSES, cause) ? CAUSES[cause as Cause] : undefined;
}

/** A cause in words, as plain text. */
export function describeCause(cause: string, values: CauseValues = {}): { summary: string; next: string } {
  const entry = causeEntry(cause);
  if (entry) {
    const [, sentence = entry.sentence] =
      Object.entries(entry.sentenceFor ?? {}).find(([subject]) => subject === values.subject) ?? [];
    return { summary: fill(sentence, values), next: fill(entry.next, values) };
  }
  const subject = values.subject ? `${cause}: ${values.subject}` : cause;
  return { summary: fill(CAUSES.other.sentence, { ...values, subject }), next: "Read the log of the service" };
}
