/** A lane for each card: what ran, what runs and is expected to, and what is reserved. */

import type { VNode } from "preact";
import { plural } from "../../../scheduler/model/units.ts";
import type { Run, Timeline } from "../wire.ts";
import { type Address, adjust, linkTo } from "./address.ts";
import { useLive } from "./live.ts";
import { Choice, Panel, tint } from "./parts.tsx";
import { clock, day, moment } from "./words.ts";

const SPANS = [[4, "4 h"], [24, "24 h"], [168, "7 d"]] as const;
const TICK_HOURS: Readonly<Record<number, number>> = { 4: 1, 24: 6, 168: 48 };

function ticksOf({ from, to }: Timeline, hours: number): number[] {
  const ticks: number[] = [];
  const at = new Date(from);
  for (at.setHours(0, 0, 0, 0); +at < to; at.setHours(at.getHours() + TICK_HOURS[hours])) {
    if (+at > from) ticks.push(+at);
  }
  return ticks;
}

function describe({ id, name, user, state, from, to, count }: Run): string {
  const others = count > 1 ? `, and ${plural(count - 1, "other job")}` : "";
  return `${id} ${name} of ${user}, ${state}${others}: ${moment(from)} to ${moment(to)}`;
}

function Lanes({ data, hours, gpus }: { data: Timeline; hours: number; gpus: number[] }): VNode {
  const x = (ms: number): number =>
    100 * Math.min(1, Math.max(0, (ms - data.from) / (data.to - data.from)));
  const place = (from: number, to: number, user: string): Record<string, string> => ({
    left: `${x(from)}%`,
    width: `${x(to) - x(from)}%`,
    ...tint(user),
  });
  const reserved = ({ user, gpus, from, to }: Timeline["reservations"][number]): VNode => {
    const text = `${typeof gpus === "number" ? plural(gpus, "GPU") : "Reserved"} for ${user}`;
    const title = `${text}: ${moment(from)} to ${moment(to)}`;
    return <span class="bar reserved" style={place(from, to, user)} title={title}>{text}</span>;
  };
  const drawn = (run: Run): VNode[] => [
    <a
      key={run.id}
      class={`bar ${run.state}`}
      style={place(run.from, run.to, run.user)}
      href={linkTo({ job: run.id })}
      title={describe(run)}
      tabIndex={run.state === "Running" ? 0 : -1}
    >
      {x(run.to) - x(run.from) > 5 && run.name}
    </a>,
    ...run.expected_end === undefined ? [] : [
      <span
        key={-run.id}
        class="bar expected"
        style={place(run.to, run.expected_end, run.user)}
        title={`Expected to end by ${moment(run.expected_end)}`}
      />,
    ],
  ];
  const lane = (label: string, bars: VNode[]): VNode => (
    <div class="lane">
      <span class="dim">{label}</span>
      <div class="track">{bars}</div>
    </div>
  );
  return (
    <div class="timeline" style={{ "--now": `${x(data.now)}%` }}>
      {gpus.map((gpu) =>
        lane(`GPU ${gpu}`, [
          ...data.reservations.filter(({ gpus }) => Array.isArray(gpus) && gpus.includes(gpu))
            .map(reserved),
          ...data.runs.filter((run) => run.gpu === gpu).flatMap(drawn),
        ])
      )}
      {data.reservations.filter(({ gpus }) => typeof gpus === "number")
        .map((each) => lane("Any", [reserved(each)]))}
      <div class="axis dim">
        {ticksOf(data, hours).map((at) => (
          <span key={at} style={{ left: `${x(at)}%` }}>
            {new Date(at).getHours() === 0 ? day(at) : clock(at)}
          </span>
        ))}
      </div>
    </div>
  );
}

export function TimelinePanel({ address, gpus }: { address: Address; gpus: number[] }): VNode {
  const hours = SPANS.find(([each]) => `${each}` === address.get("span"))?.[0] ?? 24;
  const { data } = useLive<Timeline>(`/ui/timeline?hours=${hours}`, 3000);
  const tools = (
    <>
      <p class="legend dim">
        <span class="Running">running</span>
        <span class="expected">expected</span>
        <span class="Failed">failed</span>
        <span class="reserved">reserved</span>
      </p>
      <Choice label="Span" options={SPANS} value={hours} choose={(span) => adjust({ span })} />
    </>
  );
  return (
    <Panel title="Timeline" tools={tools}>
      {data && <Lanes data={data} hours={hours} gpus={gpus} />}
    </Panel>
  );
}
