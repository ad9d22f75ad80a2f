import { KafkaError } from "../protocol.ts";

/** The protocol's name for what went wrong, from wherever kafkajs has wrapped it. */
function typeOf(error: unknown): string | undefined {
  if (!(error instanceof Error)) return undefined;
  if (error.name === "KafkaJSOffsetOutOfRange") return "OFFSET_OUT_OF_RANGE";
  return (error as { type?: string }).type ?? typeOf(error.cause);
}

function isKafkajsError(error: unknown): error is Error & { retriable?: boolean } {
  return error instanceof Error && error.name.startsWith("KafkaJS");
}

/** A broker's refusal says itself whether it is retriable. Trouble on the way to a broker is, but for a failed login. */
function isRetriable(error: unknown): boolean {
  if (!isKafkajsError(error)) return false;
  const { name, retriable, cause } = error;
  // A broker says this to a second login within a second. A new connection mends it.
  if (typeOf(error) === "ILLEGAL_SASL_STATE") return true;
  if (name === "KafkaJSProtocolError" || name === "KafkaJSOffsetOutOfRange") return retriable === true;
  if (name === "KafkaJSNumberOfRetriesExceeded") return isRetriable(cause);
  return name !== "KafkaJSSASLAuthenticationError";
}

/** Runs the work, and turns kafkajs's errors into the protocol's. */
export async function translated<T>(work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (!isKafkajsError(error)) throw error;
    throw new KafkaError(error.message, { type: typeOf(error), retriable: isRetriable(error) });
  }
}

export function isTopicMissing(error: unknown): boolean {
  return typeOf(error) === "UNKNOWN_TOPIC_OR_PARTITION";
}

export function isTooLarge(error: unknown): boolean {
  return ["MESSAGE_TOO_LARGE", "RECORD_LIST_TOO_LARGE"].includes(typeOf(error) ?? "");
}

/** What a broker answers while it is creating the topic. */
export function isTopicUnready(error: unknown): boolean {
  return ["UNKNOWN_TOPIC_OR_PARTITION", "LEADER_NOT_AVAILABLE", "NOT_LEADER_FOR_PARTITION"].includes(
    typeOf(error) ?? "",
  );
}
