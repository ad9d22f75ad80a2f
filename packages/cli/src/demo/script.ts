// The faults that the demo stages, over and over.

export type Fault = "queue" | "text" | "block";

export interface Stage {
  readonly fault?: Fault;
  readonly words: string;
}

/** Far shorter than the default, so that a newcomer sees an incident close. */
export const CLOSE_AFTER_MS = 10_000;

const REPAIRED = { words: "Repaired. The incident closes once its failures have stayed away." };
const SCRIPT: readonly (readonly [seconds: number, Stage])[] = [
  [12, { fault: "queue", words: "Staged now: demo-3, which holds the orders, cannot keep up with their writes." }],
  [14, REPAIRED],
  [16, { fault: "text", words: "Staged now: the client price-import sends text for a price." }],
  [12, { fault: "block", words: "Staged now: the prices are mended, but someone blocks writes to the orders." }],
  [26, REPAIRED],
];
const ROUND_SECONDS = SCRIPT.reduce((sum, [seconds]) => sum + seconds, 0);

export function stageAt(elapsedMs: number): Stage {
  let left = (elapsedMs / 1000) % ROUND_SECONDS;
  for (const [seconds, stage] of SCRIPT) {
    if (left < seconds) return stage;
    left -= seconds;
  }
  return REPAIRED;
}
