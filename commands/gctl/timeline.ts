/** Reservations as a chart in the terminal. */

import { printable } from "../../daemon/contract/text/text.ts";
import {
  fromWireDuration,
  fromWireTime,
  type WireReservation,
} from "../../daemon/contract/wire.ts";
import { terminalSize } from "../shared/terminal/output.ts";
import { widthMeasure } from "../shared/terminal/table.ts";

const BARS = { Active: "█", Pending: "░", Completed: "▓", Cancelled: "·" } as const;
const TICK_HOURS = [0.5, 1, 2, 3, 6, 12, 24, 48, 168, 720, 8760];
const HOUR_MS = 3600_000;
/** `01-31 14:00`, and a gap. */
const TICK_WIDTH = 13;

/** `2027-01-31 14:00:00` */
export function clockIn(ms: number, zone: string): string {
  const local = Temporal.Instant.fromEpochMilliseconds(ms).toZonedDateTimeISO(zone)
    .toPlainDateTime();
  return local.toString({ smallestUnit: "second" }).replace("T", " ");
}

export function spanOf({ start_time, duration }: WireReservation): [number, number] {
  return [fromWireTime(start_time), fromWireTime(start_time) + fromWireDuration(duration)];
}

export function gpusOf({ gpu_spec }: WireReservation): string {
  return "count" in gpu_spec ? String(gpu_spec.count) : `[${gpu_spec.indices.join(",")}]`;
}

export async function formatTimeline(
  all: readonly WireReservation[],
  from: number,
  to: number,
  zone: string,
): Promise<string> {
  const shown = all.filter((each) => spanOf(each)[0] < to && from < spanOf(each)[1]);
  const title = `GPU reservations, ${clockIn(from, zone).slice(0, 16)} to ${
    clockIn(to, zone).slice(0, 16)
  } (${zone})`;
  if (shown.length === 0) {
    return `${title}\n\nNone in this time. Widen it with --range, such as --range 7d.\n`;
  }

  const labels = shown.map((each) => printable(`#${each.id} ${each.user}, GPUs: ${gpusOf(each)}`));
  const widthOf = await widthMeasure([labels]);
  const margin = Math.max(...labels.map(widthOf)) + 2;
  const width = Math.max(
    2 * TICK_WIDTH,
    Math.min(terminalSize()?.columns ?? 100, 140) - margin - 1,
  );
  const column = (ms: number): number => Math.floor((ms - from) / (to - from) * width);
  const now = column(Date.now());

  const [axis, names] = [Array<string>(width).fill("─"), Array<string>(width).fill(" ")];
  for (const at of ticks(from, to, zone, width / TICK_WIDTH)) {
    axis[column(at)] = "┬";
    const name = clockIn(at, zone).slice(5, 16);
    if (column(at) + name.length <= width) names.splice(column(at), name.length, ...name);
  }
  if (now >= 0 && now < width) axis[now] = "▼";

  const bars = shown.map((each, n) => {
    const [start, end] = spanOf(each).map(column);
    const cell = (at: number): string =>
      at >= start && at < Math.max(end, start + 1) ? BARS[each.status] : at === now ? "│" : " ";
    return labels[n] + " ".repeat(margin - widthOf(labels[n])) +
      axis.map((_, at) => cell(at)).join("");
  });
  const legend = `${
    Object.entries(BARS).map(([status, bar]) => `${bar} ${status}`).join("   ")
  }   ▼ now`;
  const indented = [names, axis].map((cells) => " ".repeat(margin) + cells.join(""));
  return [title, "", ...indented, ...bars, "", legend].map((line) => `${line.trimEnd()}\n`).join(
    "",
  );
}

/** Round times of day in the zone, at most `most` of them. */
function ticks(from: number, to: number, zone: string, most: number): number[] {
  const step = TICK_HOURS.map((hours) => hours * HOUR_MS).find((ms) => (to - from) / ms <= most) ??
    (to - from) / most;
  const start = Temporal.Instant.fromEpochMilliseconds(from).toZonedDateTimeISO(zone);
  const found = [];
  // Stepping by the wall clock keeps them round when daylight saving time begins or ends.
  let clock = start.toPlainDate().toPlainDateTime();
  for (let at; (at = clock.toZonedDateTime(zone).epochMilliseconds) < to;) {
    if (at >= from) found.push(at);
    clock = clock.add({ milliseconds: Math.round(step) });
  }
  return found;
}
