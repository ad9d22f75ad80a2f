// Reading one chunk can take far longer than relaying it: 4 KB may inflate to 4 MB. So long reading is a generator,
// which its caller may leave between steps to serve other traffic.
import type { BodyReader, Steps } from "./reader.ts";

const STEP_BYTES = 64 * 1024;

/** Writes `bytes` to a reader in steps. The bytes must not change until the last. */
export function* writeInSteps(reader: BodyReader, bytes: Buffer): Steps {
  if (reader.steps) return yield* reader.steps(bytes);
  for (let at = 0; at < bytes.length && !reader.done; at += STEP_BYTES) {
    yield;
    reader.write(bytes.subarray(at, at + STEP_BYTES));
  }
}

/** Takes all steps now. It is only for steps that wait for nothing. */
export function atOnce(steps: Steps): void {
  while (!steps.next().done);
}
