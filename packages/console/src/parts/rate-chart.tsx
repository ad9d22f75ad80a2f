// Stacked bars of the share that failed in each step. Outcomes differ in their pattern as well as their colour.
import type { FailedOutcome } from "@outturn/model";
import type { JSX } from "preact";
import { useContext, useEffect, useRef } from "preact/hooks";
import uPlot from "uplot";
import { clock } from "../format.ts";
import type { Rates } from "../rules/rates.ts";
import { ThemeContext } from "../theme.ts";

const HEIGHT = 124;
/** Keeps a handful of failures from filling the chart. */
const LEAST_SCALE = 0.01;

function colour(name: string): string {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
}

/** The same fills as `.swatch`. */
function fillOf(outcome: FailedOutcome): CanvasPattern | string {
  const unit = Math.round(devicePixelRatio) || 1;
  const size = 4 * unit;
  const tile = Object.assign(document.createElement("canvas"), { width: size, height: size }).getContext("2d");
  if (!tile) return colour(outcome);
  tile.fillStyle = colour(outcome);
  tile.fillRect(0, 0, size, size);
  tile.fillStyle = colour("pattern");
  if (outcome === "rejected") for (let i = 0; i < 4; i++) tile.fillRect(i * unit, (3 - i) * unit, unit, unit);
  if (outcome === "client_error") tile.fillRect(0, 0, size, unit);
  return tile.createPattern(tile.canvas, "repeat") ?? colour(outcome);
}

/** Each layer's bars reach from zero to its top, and the highest are drawn first. */
function dataOf({ times, layers }: Rates): uPlot.AlignedData {
  const tops = layers.map((layer, level) =>
    layer.shares.map((share, step) =>
      share ? layers.slice(0, level + 1).reduce((top, { shares }) => top + (shares[step] ?? 0), 0) : null,
    ),
  );
  return [[...times], ...tops.reverse()];
}

function optionsOf(outcomes: readonly FailedOutcome[], width: number, onStep: (step?: number) => void): uPlot.Options {
  const axis = { stroke: colour("muted"), font: `11px ${colour("sans")}`, ticks: { show: false } };
  const paths = uPlot.paths.bars?.({ size: [0.8, 24], align: 1 });
  return {
    width,
    height: HEIGHT,
    ms: 1,
    padding: [8, 18, 0, 0],
    legend: { show: false },
    cursor: { y: false, points: { show: false }, drag: { x: false, y: false } },
    hooks: { setCursor: [({ cursor }) => onStep(cursor.idx ?? undefined)] },
    scales: {
      x: { range: ({ data: [times] }, min, max) => [min, max + (max - min) / Math.max(1, times.length - 1)] },
      y: { range: (_plot, _min, max) => [0, Math.min(1, Math.max(LEAST_SCALE, (max ?? 0) * 1.1))] },
    },
    axes: [
      {
        ...axis,
        size: 24,
        gap: 2,
        space: 54,
        grid: { show: false },
        values: (_plot, times, _axis, _space, step) =>
          times.map((time) => clock(time, time).slice(0, step < 60_000 ? 8 : 5)),
      },
      {
        ...axis,
        size: 44,
        space: 28,
        grid: { stroke: colour("line"), width: 1 },
        values: (_plot, shares) => shares.map((share) => `${Number((share * 100).toFixed(2))}%`),
      },
    ],
    series: [
      {},
      ...outcomes.toReversed().map((outcome) => {
        const fill = fillOf(outcome);
        return { paths, width: 0, fill: () => fill, points: { show: false } };
      }),
    ],
  };
}

interface Props {
  readonly rates: Rates;
  readonly label: string;
  /** Called with the step under the pointer. */
  onStep(step?: number): void;
}

export function RateChart({ rates, label, onStep }: Props): JSX.Element {
  const theme = useContext(ThemeContext);
  const holder = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot>(undefined);
  const latest = useRef(rates);
  latest.current = rates;

  useEffect(() => {
    const element = holder.current;
    if (!element) return;
    const outcomes = latest.current.layers.map(({ outcome }) => outcome);
    const made = new uPlot(optionsOf(outcomes, element.clientWidth, onStep), dataOf(latest.current), element);
    const observer = new ResizeObserver(() => made.setSize({ width: element.clientWidth, height: HEIGHT }));
    observer.observe(element);
    plot.current = made;
    return () => {
      observer.disconnect();
      made.destroy();
    };
  }, [theme, onStep]);
  useEffect(() => plot.current?.setData(dataOf(rates)), [rates]);

  return <div ref={holder} class="chart" role="img" aria-label={label} />;
}
