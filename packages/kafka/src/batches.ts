import type { ConsumerMessage } from "./protocol.ts";

type Sized = Pick<ConsumerMessage, "key" | "value">;

/** Kafka's framing of one message, at most. */
export const FRAMING_BYTES = 24;

export function sizeOf({ key, value }: Sized): number {
  return (key?.length ?? 0) + (value?.length ?? 0) + FRAMING_BYTES;
}

/** The messages in their order, in batches of at most `maxBytes`. A larger message gets a batch to itself. */
export function* batchesOf<Message extends Sized>(messages: Iterable<Message>, maxBytes: number): Iterable<Message[]> {
  let batch: Message[] = [];
  let bytes = 0;
  for (const message of messages) {
    if (batch.length > 0 && bytes + sizeOf(message) > maxBytes) {
      yield batch;
      batch = [];
      bytes = 0;
    }
    batch.push(message);
    bytes += sizeOf(message);
  }
  if (batch.length > 0) yield batch;
}
