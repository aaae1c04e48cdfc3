/** The curves of a sweep's runs in one chart. */

import type { VNode } from "preact";
import { useLayoutEffect, useMemo, useRef, useState } from "preact/hooks";
import { plural } from "../../../scheduler/model/units.ts";
import { formatMetric, isHigherBetter } from "../../contract/comparison.ts";
import { linearScale, logScale, rangeOf, type Scale, usualRange } from "./scale.ts";

type Point = readonly [n: number, value: number | null];

export interface Curve {
  readonly id: number;
  readonly label: string;
  /** A run without one is grey. */
  readonly hue?: number;
  readonly points: readonly Point[];
}

interface Spot {
  readonly x: number;
  readonly y: number;
  readonly point: Point;
}

interface Trace {
  readonly curve: Curve;
  /** The stretches between values that cannot be drawn. */
  readonly pieces: readonly (readonly Spot[])[];
  readonly drawing: VNode;
}

interface Size {
  readonly width: number;
  readonly height: number;
}

interface Layout {
  readonly x: Scale;
  readonly y: Scale;
  readonly traces: readonly Trace[];
  readonly notes: readonly string[];
}

interface Settings {
  readonly metric: string;
  readonly isLog: boolean;
  readonly withOutliers: boolean;
}

/** In pixels: the room above and below the values, and how near the pointer must come. */
const MARGIN = 10;
const REACH = 30;

const heightOf = (share: number, { height }: Size): number =>
  height - MARGIN - Math.max(-1000, Math.min(1000, share)) * (height - 2 * MARGIN);
const widthOf = (share: number, { width }: Size): number => MARGIN + share * (width - 2 * MARGIN);
const shortly = (value: number): string =>
  Math.abs(value) >= 1e6 ? Number(value.toPrecision(5)).toExponential() : formatMetric(value);

function traceOf(curve: Curve, spotOf: (point: Point) => Spot | undefined, size: Size): Trace {
  const stretches: Spot[][] = [[]];
  let crosses = "";
  for (const point of curve.points) {
    const spot = spotOf(point);
    const before = stretches.at(-1)!.at(-1);
    if (spot) stretches.at(-1)!.push(spot);
    else stretches.push([]);
    if (point[1] !== null || !before) continue;
    crosses += `M${before.x - 4},${
      Math.max(4, Math.min(size.height - 4, before.y)) - 4
    }l8,8m0,-8l-8,8`;
  }
  const pieces = stretches.filter((piece) => piece.length > 0);
  const pathOf = (piece: readonly Spot[]): string =>
    `M${piece.map(({ x, y }) => `${x.toFixed(1)},${y.toFixed(1)}`).join("L")}h0`;
  const drawing = (
    <g
      key={curve.id}
      class={curve.hue === undefined ? "curve grey" : "curve"}
      style={{ "--hue": curve.hue }}
      data-job={curve.id}
    >
      <path class="line" d={pieces.filter((piece) => piece.length > 1).map(pathOf).join("")} />
      <path class="dots" d={pieces.filter((piece) => piece.length === 1).map(pathOf).join("")} />
      {crosses && <path class="nan" d={crosses} />}
    </g>
  );
  return { curve, pieces, drawing };
}

function layOut(curves: readonly Curve[], settings: Settings, size: Size): Layout | undefined {
  const { metric, isLog, withOutliers } = settings;
  const isDrawn = (value: number | null): value is number =>
    value !== null && (!isLog || value > 0);
  const runs = curves.map(({ points }) => points.map(([, value]) => value).filter(isDrawn))
    .filter((values) => values.length > 0);
  if (runs.length === 0) return undefined;
  const range = withOutliers ? rangeOf(runs.flat()) : usualRange(runs, isHigherBetter(metric));
  const [, last] = rangeOf(curves.map(({ points }) => points.at(-1)?.[0] ?? 1));
  const x = linearScale([1, last], Math.max(4, Math.floor(size.width / 110)), 1);
  const y = isLog ? logScale(range, 5) : linearScale(range, 5);
  const spotOf = (point: Point): Spot | undefined => {
    const [n, value] = point;
    if (!isDrawn(value)) return undefined;
    return { x: widthOf(x.place(n), size), y: heightOf(y.place(value), size), point };
  };
  const note = (test: (value: number | null) => boolean, text: string): string[] => {
    const count = curves.filter(({ points }) => points.some(([, value]) => test(value))).length;
    return count === 0 ? [] : [`${text}: ${plural(count, "run")}`];
  };
  const notes = [
    ...note((value) => value === null, "× NaN or infinite"),
    ...note((value) => isDrawn(value) && (value < range[0] || value > range[1]), "Off the chart"),
    ...note((value) => value !== null && !isDrawn(value), "Values of 0 or less left out"),
  ];
  // The first in the table is drawn last, on top.
  return { x, y, notes, traces: curves.map((curve) => traceOf(curve, spotOf, size)).reverse() };
}

function distanceToLine(x: number, y: number, from: Spot, to: Spot): number {
  const dx = to.x - from.x;
  const dy = to.y - from.y;
  const along = ((x - from.x) * dx + (y - from.y) * dy) / (dx * dx + dy * dy || 1);
  const share = Math.max(0, Math.min(1, along));
  return Math.hypot(from.x + share * dx - x, from.y + share * dy - y);
}

function nearest(traces: readonly Trace[], x: number, y: number): [number, Spot] | undefined {
  let least = REACH;
  let found: [number, Spot] | undefined;
  for (const { curve, pieces } of traces) {
    for (const piece of pieces) {
      for (const [at, from] of piece.entries()) {
        const to = piece[at + 1] ?? from;
        const distance = distanceToLine(x, y, from, to);
        if (distance > least) continue;
        least = distance;
        found = [curve.id, x - from.x < to.x - x ? from : to];
      }
    }
  }
  return found;
}

interface CurvesProps extends Settings {
  readonly curves: readonly Curve[];
  readonly lit?: number;
  readonly light: (id: number | undefined) => void;
}

export function Curves({ curves, metric, isLog, withOutliers, lit, light }: CurvesProps): VNode {
  const plot = useRef<HTMLDivElement>(null);
  const [size, setSize] = useState<Size>({ width: 600, height: 300 });
  const [pointed, setPointed] = useState<{ id: number; n: number | null }>();
  useLayoutEffect(() => {
    const measure = (): void => setSize(plot.current!.getBoundingClientRect());
    const observer = new ResizeObserver(measure);
    observer.observe(plot.current!);
    measure();
    return () => observer.disconnect();
  }, []);
  const layout = useMemo(
    () => layOut(curves, { metric, isLog, withOutliers }, size),
    [curves, metric, isLog, withOutliers, size],
  );
  const aim = ({ clientX, clientY }: PointerEvent): void => {
    const { left, top } = plot.current!.getBoundingClientRect();
    const found = nearest(layout?.traces ?? [], clientX - left, clientY - top);
    setPointed(found && { id: found[0], n: found[1].point[0] });
    light(found?.[0]);
  };
  // A finger leaves as soon as it is lifted, and what it chose should stay.
  const leave = ({ pointerType }: PointerEvent): void => {
    if (pointerType === "touch") return;
    setPointed(undefined);
    light(undefined);
  };
  const trace = layout?.traces.find(({ curve }) => curve.id === lit);
  const point = trace?.curve.points.find(([n]) => pointed?.id === lit && n === pointed?.n) ??
    trace?.curve.points.at(-1);
  const spot = trace?.pieces.flat().find((each) => each.point === point);
  return (
    <figure class="curves">
      <p class="readout">
        {trace && point
          ? (
            <>
              <strong>{formatMetric(point[1])}</strong>{" "}
              <span class="dim">at report {point[0].toLocaleString()} of</span> {trace.curve.label}
            </>
          )
          : <span class="dim">Point at a curve or a row.</span>}
      </p>
      <div class="values dim">
        {layout?.y.ticks.map((tick, at) => (
          <span key={at} style={{ top: `${heightOf(layout.y.place(tick), size)}px` }}>
            {shortly(tick)}
          </span>
        ))}
      </div>
      <div ref={plot} class="plot" onPointerMove={aim} onPointerDown={aim} onPointerLeave={leave}>
        {!layout && curves.length > 0 && (
          <p class="empty">Every value is NaN or infinite{isLog && ", or not above 0"}.</p>
        )}
        {layout && (
          <svg role="img" aria-label={`${metric} of ${plural(curves.length, "run")}`}>
            <path
              class="grid"
              d={layout.y.ticks.map((tick) =>
                `M0,${heightOf(layout.y.place(tick), size)}H${size.width}`
              ).join("")}
            />
            <g class={trace ? "faded" : undefined}>{layout.traces.map(({ drawing }) => drawing)}</g>
            {trace && <g class="lit">{trace.drawing}</g>}
            {spot && <circle cx={spot.x} cy={spot.y} r={4} />}
          </svg>
        )}
      </div>
      <div class="reports dim">
        {layout?.x.ticks.map((tick, at) => (
          <span key={at} style={{ left: `${widthOf(layout.x.place(tick), size)}px` }}>
            {tick.toLocaleString()}
          </span>
        ))}
      </div>
      <figcaption class="dim">
        <span>X axis: how often the run has printed the metric</span>
        {layout?.notes.map((text) => <span key={text} class="warning">{text}</span>)}
      </figcaption>
    </figure>
  );
}
