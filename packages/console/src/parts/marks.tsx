// The small pieces that say what state a thing is in. Each has a shape and a word as well as a colour.
import type { FailedOutcome, Indicator, ListedNode, Severity } from "@outturn/model";
import type { ComponentChildren, JSX } from "preact";
import { percent } from "../format.ts";

export type Tone = "good" | "warn" | "bad" | "idle";

const SHAPES: Readonly<Record<Tone, string>> = {
  good: "M6 0a6 6 0 1 0 0 12A6 6 0 0 0 6 0M2.6 6.3l1-1 1.5 1.5 3.3-3.3 1 1-4.3 4.3z",
  warn: "M6 0l6 11.5H0zM5.3 4h1.4v4H5.3zM5.3 8.8h1.4v1.4H5.3z",
  bad: "M.5.5h11v11H.5zM3 4l1-1 2 2 2-2 1 1-2 2 2 2-1 1-2-2-2 2-1-1 2-2z",
  idle: "M6 0a6 6 0 1 0 0 12A6 6 0 0 0 6 0M6 1.5a4.5 4.5 0 1 1 0 9 4.5 4.5 0 0 1 0-9",
};

export const INDICATOR_TONES: Readonly<Record<Indicator, Tone>> = { GREEN: "good", YELLOW: "warn", RED: "bad" };
export const SEVERITY_TONES: Readonly<Record<Severity, Tone>> = { critical: "bad", warning: "warn" };
export const STATE_TONES: Readonly<Record<ListedNode["state"], Tone>> = { live: "good", silent: "bad", left: "idle" };

export const OUTCOME_WORDS: Readonly<Record<FailedOutcome, string>> = {
  server_error: "server error",
  rejected: "rejected",
  client_error: "client error",
  partial: "partial",
};

export function Icon({ tone }: { readonly tone: Tone }): JSX.Element {
  return (
    <svg class={`icon ${tone}`} viewBox="0 0 12 12" aria-hidden="true">
      <path d={SHAPES[tone]} fill-rule="evenodd" />
    </svg>
  );
}

export function Mark({ tone, children }: { readonly tone: Tone; readonly children: ComponentChildren }): JSX.Element {
  return (
    <span class={`mark ${tone}`}>
      <Icon tone={tone} />
      <span>{children}</span>
    </span>
  );
}

/** The fill that an outcome has in the charts. */
export function Swatch({ outcome }: { readonly outcome: FailedOutcome }): JSX.Element {
  return <span class={`swatch ${outcome}`} />;
}

/** A share as a figure and a bar. The bar is full at `scale`. */
export function Meter({
  share,
  scale = 1,
}: {
  readonly share: number | undefined;
  readonly scale?: number;
}): JSX.Element {
  return (
    <span class="meter">
      <span>{percent(share)}</span>
      <span class="track">
        <span style={{ width: `${Math.min(100, ((share ?? 0) / scale) * 100)}%` }} />
      </span>
    </span>
  );
}

export function Brand(): JSX.Element {
  return (
    <span class="brand">
      <img src="icon.svg" alt="" width="22" height="22" />
      Outturn
    </span>
  );
}
