import { duration, size } from "@outturn/runtime/settings";
import { z } from "zod";

export const receiveSettings = z
  .strictObject({
    maxSize: size("1kb", "256mb").prefault("64mb").describe("The largest export, before and after decompression."),
    maxBuffered: size("1kb")
      .prefault("256mb")
      .describe("The most memory that exports in flight may hold together. Past it, senders are told to retry."),
    timeout: duration("100ms", "1h").prefault("30s").describe("How long a sender may take to deliver one export."),
  })
  .refine((receive) => receive.maxBuffered >= receive.maxSize, {
    path: ["maxBuffered"],
    message: "It is less than maxSize, so the largest export would never fit.",
  })
  .prefault({});
export type ReceiveSettings = z.output<typeof receiveSettings>;
