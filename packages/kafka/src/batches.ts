import type { LogMessage } from "@outturn/sinks/kafka-client";

type Sized = Pick<LogMessage, "key" | "value">;

/** Kafka's framing of one message, at most. */
export const FRAMING_BYTES = 24;

export function sizeOf({ key, value }: Sized): number {
  return (key?.length ?? 0) + (value?.length ?? 0) + FRAMING_BYTES;
}

/** The messages in their order, in lists of at most `most` bytes. One that is larger has a list to itself. */
export function* batchesOf<Message extends Sized>(messages: Iterable<Message>, most: number): Iterable<Message[]> {
  let [batch, bytes]: [Message[], number] = [[], 0];
  for (const message of messages) {
    if (batch.length > 0 && bytes + sizeOf(message) > most) {
      yield batch;
      [batch, bytes] = [[], 0];
    }
    batch.push(message);
    bytes += sizeOf(message);
  }
  if (batch.length > 0) yield batch;
}
