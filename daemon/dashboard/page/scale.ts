/** The arithmetic of a chart's axes. */

export type Range = readonly [low: number, high: number];

export interface Scale {
  /** From 0 at the low end of the axis to 1 at the high end. */
  readonly place: (value: number) => number;
  readonly ticks: readonly number[];
}

/** A run is an outlier if it goes this many usual spans beyond where the usual run goes. */
const FENCE = 2;

/** Round numbers, about `count` of them. */
function ticksIn([low, high]: Range, count: number, leastStep: number): number[] {
  const rough = Math.max(leastStep, high / count - low / count);
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * ([1, 2, 5].find((times) => times * unit * 1.4 >= rough) ?? 10);
  const first = Math.ceil(low / step);
  const all = Array.from({ length: 2 * count }, (_, n) => (first + n) * step);
  return all.filter((tick) => tick <= high);
}

export function linearScale([low, high]: Range, count: number, leastStep = 0): Scale {
  if (low === high) return { place: () => 0.5, ticks: [low] };
  return {
    // Halves, since the span between two finite numbers may be infinite.
    place: (value) => (value / 2 - low / 2) / (high / 2 - low / 2),
    ticks: ticksIn([low, high], count, leastStep),
  };
}

/** For a range above 0. */
export function logScale([low, high]: Range, count: number): Scale {
  const powers = linearScale([Math.log10(low), Math.log10(high)], count, 1);
  const place = (value: number): number => powers.place(Math.log10(value));
  if (high / low < 10) return { place, ticks: linearScale([low, high], count).ticks };
  if (high / low > 1000) return { place, ticks: powers.ticks.map((power) => 10 ** power) };
  const first = Math.floor(Math.log10(low));
  const ticks = [0, 1, 2, 3].flatMap((n) => [1, 2, 5].map((times) => times * 10 ** (first + n)));
  return { place, ticks: ticks.filter((tick) => tick >= low && tick <= high) };
}

export const rangeOf = (values: readonly number[]): Range => [
  values.reduce((a, b) => Math.min(a, b), Infinity),
  values.reduce((a, b) => Math.max(a, b), -Infinity),
];

/**
 * The range without what diverged runs add to it, which would flatten all the others. Only the bad
 * side is cut, so the best run is always whole. Each run has at least one value.
 */
export function usualRange(runs: readonly (readonly number[])[], higherIsBetter: boolean): Range {
  if (higherIsBetter) {
    const [low, high] = usualRange(runs.map((run) => run.map((value) => -value)), false);
    return [-high, -low];
  }
  const ranges = runs.map(rangeOf);
  const highs = ranges.map(([, high]) => high).sort((a, b) => a - b);
  const [low] = rangeOf(ranges.map(([low]) => low));
  const usual = highs[Math.floor((highs.length - 1) / 2)];
  const span = Math.max(usual - low, Math.abs(usual));
  const fence = span === 0 ? Infinity : usual + FENCE * span;
  return [low, highs.findLast((high) => high <= fence)!];
}
