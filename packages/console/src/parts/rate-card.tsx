import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { percent } from "../format.ts";
import type { Rates } from "../rules/rates.ts";
import { type CountLevel, shareOf } from "../rules/traffic.ts";
import { useShown } from "../shown.ts";
import { linkTo, WINDOWS } from "../view.ts";
import { Card } from "./card.tsx";
import { OUTCOME_WORDS, Swatch } from "./marks.tsx";
import { RateChart } from "./rate-chart.tsx";
import { Clock, Total } from "./text.tsx";

interface Props {
  readonly title: string;
  readonly hint: string;
  readonly kind: CountLevel;
  readonly rates: Rates;
}

export function RateCard({ title, hint, kind, rates }: Props): JSX.Element {
  const { view } = useShown();
  const [step, setStep] = useState<number>();
  const { total, failed, unknown, times, layers } = rates;
  if (total === 0) {
    return (
      <Card title={title} hint={hint}>
        <p class="nothing">No {kind} in this window.</p>
      </Card>
    );
  }
  const pointed = step === undefined ? undefined : times[step];
  const peak = Math.max(...times.map((_, i) => layers.reduce((top, { shares }) => top + (shares[i] ?? 0), 0)));
  return (
    <Card title={title} hint={hint}>
      <p class="figure">
        <strong>{percent(shareOf(failed, total))}</strong>
        <span class="muted">
          <Total value={failed} /> of <Total value={total} /> {kind}
          {unknown > 0 && (
            <>
              , and <Total value={unknown} /> whose end is unknown
            </>
          )}
        </span>
      </p>
      <RateChart
        rates={rates}
        label={`${title} over the last ${WINDOWS[view.window].words}. The peak is ${percent(peak)}.`}
        onStep={setStep}
      />
      <ul class="legend">
        {layers.map(({ outcome, count, shares }) => (
          <li key={outcome}>
            <a href={linkTo(view, { outcome })}>
              <Swatch outcome={outcome} /> {OUTCOME_WORDS[outcome]}{" "}
              <b>{step === undefined ? <Total value={count} /> : percent(shares[step])}</b>
            </a>
          </li>
        ))}
      </ul>
      {pointed !== undefined && (
        <span class="pointed">
          <Clock time={pointed} />
        </span>
      )}
    </Card>
  );
}
