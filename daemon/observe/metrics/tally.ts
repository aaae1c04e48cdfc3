/** What a log has shown of each metric, in bounded memory. */

import { isResult } from "../../contract/comparison.ts";
import type { WireMetric } from "../../contract/wire.ts";
import type { Drawn } from "../log-lines.ts";
import { headingIn, readingsIn } from "./readings.ts";

const MOST_NAMES = 64;
const MOST_POINTS = 64;
const KERAS = /^ {0,12}(\d{1,12})\/(\d{1,12}) (?:━|\[[=>.]{3}|- \d{1,6}s - )/;
const BAR = /%\||━/;
/** Training goes on, also if its lines are indented. */
const STEP = /\b(?:step|iter(?:ation)?|batch)[ :=[]{1,12}\d/i;

export interface Metric {
  name: string;
  last: number | null;
  min: number | null;
  max: number | null;
  count: number;
  /** Every so many values, from the first, one is kept in `points`. */
  every: number;
  points: (number | null)[];
}

export function toWireMetric(metric: Metric, withSeries: boolean): WireMetric {
  const { last, count, every, points } = metric;
  const summary = { last, min: metric.min ?? last, max: metric.max ?? last };
  if (!withSeries) return summary;
  const series = points.map((value, at) => [1 + at * every, value] as const);
  const hasLast = count === 0 || (count - 1) % every === 0;
  return { ...summary, series: hasLast ? series : [...series, [count, last]] };
}

function add(metric: Metric, value: number | null): void {
  metric.last = value;
  if (value !== null) {
    metric.min = Math.min(metric.min ?? value, value);
    metric.max = Math.max(metric.max ?? value, value);
  }
  if (metric.count++ % metric.every !== 0) return;
  metric.points.push(value);
  // One place is left for the last value.
  if (metric.points.length < MOST_POINTS) return;
  metric.points = metric.points.filter((_, at) => at % 2 === 0);
  metric.every *= 2;
}

export class Tally {
  /** A name has found no place. */
  isPartial = false;
  readonly #metrics: Map<string, Metric>;
  /** Keras prints the same line for an epoch as for `evaluate`, but after `Epoch 1/9`. */
  #isInEpoch = true;
  #heading?: string;

  constructor(saved: readonly Metric[] = []) {
    this.#metrics = new Map(saved.map((metric) => [metric.name, metric]));
  }

  get metrics(): Metric[] {
    return [...this.#metrics.values()];
  }

  /** `endsLine`: it was not drawn over. */
  read({ text }: Drawn, endsLine: boolean): void {
    this.#isInEpoch ||= text.startsWith("Epoch ");
    if (!/^\s/.test(text)) this.#heading = headingIn(text);
    const keras = KERAS.test(text);
    const isBar = !keras && BAR.test(text);
    // tqdm cuts a bar at the window's edge, even in the middle of a number.
    const isCut = isBar && text.includes("%|") && !text.includes("]", text.lastIndexOf("["));
    const prefix = keras && !this.#isInEpoch ? "eval_" : "";
    if (keras && endsLine) this.#isInEpoch = false;
    if (keras || isBar || STEP.test(text)) this.#heading = undefined;
    const whole = isCut ? text.replace(/\S*$/, "") : text;
    for (const [name, number] of readingsIn(whole, this.#heading)) {
      const metric = this.#placeFor(prefix + name);
      const value = Number.isFinite(number) ? number : null;
      if (!metric) continue;
      // Within an epoch, Keras shows a mean over the first few batches, which is no result yet.
      if (keras && !endsLine) metric.last = value;
      else if (!isBar || metric.count === 0 || metric.last !== value) add(metric, value);
    }
  }

  #placeFor(name: string): Metric | undefined {
    const known = this.#metrics.get(name);
    if (known) return known;
    if (this.#metrics.size >= MOST_NAMES && !this.#makeRoomFor(name)) return undefined;
    const metric = { name, last: null, min: null, max: null, count: 0, every: 1, points: [] };
    this.#metrics.set(name, metric);
    return metric;
  }

  /** Jobs print many settings, each once. Those give way first. */
  #makeRoomFor(name: string): boolean {
    const others = this.metrics.filter((metric) => !isResult(metric.name));
    const setting = others.find(({ min, max }) => min === max);
    const victim = setting ?? (isResult(name) ? others.at(-1) : undefined);
    this.isPartial ||= !setting;
    return victim !== undefined && this.#metrics.delete(victim.name);
  }
}
