/** gctl reserve */

import { UsageError, UserError } from "../../daemon/contract/errors.ts";
import { formatIds, parseGpuIndices } from "../../daemon/contract/text/id-list.ts";
import { fromWireTime, toWireTime, type WireReservation } from "../../daemon/contract/wire.ts";
import { ApiError, type Client, openClient } from "../shared/client/client.ts";
import { type AnyCommand, examples, Option } from "../shared/parse/command.ts";
import { factLines } from "../shared/terminal/facts.ts";
import { checkTimeZone, localZone, parseDateTime } from "../shared/parse/moments.ts";
import { print, warn, write } from "../shared/terminal/output.ts";
import { formatTable } from "../shared/terminal/table.ts";
import { oneOf, parseSpan, wholeNumber } from "../shared/parse/values.ts";
import { clockIn, formatTimeline, gpusOf, spanOf } from "./timeline.ts";

const STATUSES = ["pending", "active", "completed", "cancelled"] as const;
const SLOT_SECS = 30 * 60;

const zoneOption = (): Option<"--timezone <zone>", undefined, undefined, string> =>
  new Option("--timezone <zone>", "zone of the times; default: the config's, else the machine's")
    .argParser(checkTimeZone);

const zoneOf = (client: Client, flag: string | undefined): string =>
  flag ?? client.config?.timezone ?? localZone();

function parseMoment(text: string, zone: string): number {
  const moment = parseDateTime(text, zone);
  if (moment !== undefined && moment >= 0) return moment;
  throw new UserError(`Invalid time '${text}'. Use "2027-01-31 14:00" or 2027-01-31T14:00:00Z.`);
}

/** On the hour or half hour, by the clock that it was written in. */
function parseStart(text: string, zone: string): number {
  const start = parseMoment(text, zone);
  if (/^\S{10}(?:$|[T ]\d\d?:[03]0(?::00(?:\.0+)?)?(?![:.\d]))/i.test(text.trim())) return start;
  throw new UserError(
    `Invalid start '${text}'. A reservation starts on the hour or half hour (minute 00 or 30).`,
  );
}

function parseLength(text: string): number {
  const seconds = parseSpan(text);
  if (seconds && seconds % SLOT_SECS === 0) return seconds;
  throw new UserError(
    `Invalid duration '${text}'. Use a multiple of 30 minutes, such as 2h or 1h30m.`,
  );
}

/** `48h`, `-24h` or `-2h:+6h`, from now. */
function parseRange(text: string): [number, number] {
  const ends = text.split(":").map((part) => {
    const seconds = parseSpan(part.replace(/^[+-]/, ""));
    return seconds === undefined ? NaN : (part.startsWith("-") ? -1000 : 1000) * seconds;
  });
  const [from, to] = ends.length === 1 ? [Math.min(ends[0], 0), Math.max(ends[0], 0)] : ends;
  if (ends.length <= 2 && from < to) return [Date.now() + from, Date.now() + to];
  throw new UserError(`Invalid range '${text}'. Use 48h, -24h or -2h:+6h.`);
}

export function addReserve(gctl: AnyCommand): void {
  const reserve = gctl.command("reserve").description("set GPUs aside for one user for a time");
  examples(reserve, [
    'gctl reserve create --user alice --gpus 2 --start "2027-01-31 14:00" --duration 2h',
    "gctl reserve list",
  ]);
  for (const add of [addCreate, addList, addGet, addCancel]) add(reserve);
}

function addCreate(reserve: AnyCommand): void {
  const create = reserve.command("create").description("make a reservation")
    .requiredOption("--user <user>", "who gets the GPUs")
    .addOption(
      new Option("--gpus <count>", "how many GPUs").argParser(wholeNumber("--gpus", 0)).conflicts(
        "gpuSpec",
      ),
    )
    .option("--gpu-spec <indices>", "which GPUs, such as 0,2", parseGpuIndices)
    .requiredOption("--start <time>", 'on the hour or half hour, such as "2027-01-31 14:00"')
    .requiredOption("--duration <time>", "a multiple of 30 minutes, such as 2h30m", parseLength)
    .addOption(zoneOption())
    .action(async ({ user, gpus, gpuSpec, start, duration, timezone }) => {
      if (gpus === undefined && !gpuSpec) {
        throw new UsageError("Say which GPUs, with --gpus COUNT or --gpu-spec 0,2");
      }
      const client = await openClient(reserve);
      const made = await client.post<{ reservation_id: number; overlapping_jobs: number[] }>(
        "/reservations",
        {
          user,
          gpu_count: gpus,
          gpu_indices: gpuSpec,
          start_time: toWireTime(parseStart(start, zoneOf(client, timezone))),
          duration_secs: duration,
        },
      );
      print(["Reservation created successfully.", `  ReservationID=${made.reservation_id}`]);
      if (made.overlapping_jobs.length > 0) {
        warn(
          `Running job ${
            formatIds(made.overlapping_jobs)
          } may still hold GPUs then, and will not be stopped.`,
        );
      }
    });
  examples(create, [
    'gctl reserve create --user alice --gpus 2 --start "2027-01-31 14:00" --duration 2h',
    "gctl reserve create --user bob --gpu-spec 0,1 --start 2027-02-01T09:00:00Z --duration 1d",
  ]);
}

function addList(reserve: AnyCommand): void {
  const list = reserve.command("list").description("list reservations")
    .option("--user <user>", "of this user")
    .addOption(
      new Option("--status <status>", "in this status").choices(STATUSES).argParser(
        oneOf("--status", STATUSES),
      ),
    )
    .option("--active", "those in force now")
    .option("--timeline", "as a chart of the 12 hours before and after now")
    .addOption(
      new Option("--range <range>", "chart this span from now: 48h, -24h or -2h:+6h").argParser(
        parseRange,
      ).conflicts(["from", "to"]),
    )
    .option("--from <time>", "chart from this time")
    .option("--to <time>", "chart up to this time")
    .addOption(zoneOption())
    .action(async ({ user, status, active, timeline, range, from, to, timezone }) => {
      if ((from === undefined) !== (to === undefined)) {
        throw new UsageError("--from and --to go together");
      }
      const client = await openClient(reserve);
      const zone = zoneOf(client, timezone);
      const span = from && to
        ? [parseMoment(from, zone), parseMoment(to, zone)]
        : range ?? parseRange("-12h:12h");
      if (span[0] >= span[1]) throw new UserError("--from must be before --to");
      const all = await client.get<WireReservation[]>("/reservations", {
        user,
        status,
        active_only: active,
      });
      if (all.length === 0) return print("No reservations found.");
      if (timeline || range || from) {
        return write(await formatTimeline(all, span[0], span[1], zone));
      }
      const rows = all.sort((a, b) => a.id - b.id).map((
        each,
      ) => [
        `${each.id}`,
        each.user,
        gpusOf(each),
        ...spanOf(each).map((ms) => clockIn(ms, zone)),
        each.status,
      ]);
      write(await formatTable(["ID", "USER", "GPUS", "START", "END", "STATUS"], rows));
    });
  examples(list, ["gctl reserve list --active", "gctl reserve list --timeline --range 48h"]);
}

function addGet(reserve: AnyCommand): void {
  const get = reserve.command("get").description("show one reservation")
    .argument("<id>", "the reservation", wholeNumber("the id", 0))
    .addOption(zoneOption())
    .action(async (id, { timezone }) => {
      const client = await openClient(reserve);
      const found = await client.get<WireReservation>(`/reservations/${id}`).catch((error) => {
        if (!(error instanceof ApiError && error.status === 404)) throw error;
      });
      if (!found) return print(`Reservation ${id} not found.`);
      const zone = zoneOf(client, timezone);
      const { gpu_spec, duration: { secs }, cancelled_at } = found;
      const [StartTime, EndTime] = spanOf(found).map((ms) => clockIn(ms, zone));
      print([
        "Reservation Details:",
        ...factLines({
          ID: id,
          User: found.user,
          ...("count" in gpu_spec
            ? { GPUCount: gpu_spec.count }
            : { GPUIndices: gpu_spec.indices.join(",") }),
          StartTime,
          EndTime,
          Duration: `${Math.floor(secs / 3600)}h ${Math.floor(secs / 60) % 60}m`,
          Status: found.status,
          CreatedAt: clockIn(fromWireTime(found.created_at), zone),
          CancelledAt: cancelled_at && clockIn(fromWireTime(cancelled_at), zone),
          TimeZone: zone,
        }),
      ]);
    });
  examples(get, ["gctl reserve get 3"]);
}

function addCancel(reserve: AnyCommand): void {
  const cancel = reserve.command("cancel").description("cancel a reservation")
    .argument("<id>", "the reservation", wholeNumber("the id", 0))
    .action(async (id) => {
      await (await openClient(reserve)).request("DELETE", `/reservations/${id}`);
      print(`Reservation ${id} cancelled successfully.`);
    });
  examples(cancel, ["gctl reserve cancel 3"]);
}
