/** GPU-hours by user and by project. A project's bar is divided among its users. */

import type { VNode } from "preact";
import type { Share } from "../wire.ts";
import { type Address, adjust } from "./address.ts";
import { useLive } from "./live.ts";
import { Choice, Panel, tint } from "./parts.tsx";

const PERIODS = [[24, "24 h"], [168, "7 d"], [720, "30 d"]] as const;
const MOST_BARS = 8;

const sum = (shares: readonly Share[]): number => shares.reduce((all, { hours }) => all + hours, 0);
const figure = (hours: number): string =>
  hours.toLocaleString([], { maximumFractionDigits: hours < 10 ? 1 : 0 });

function Chart({ shares, by }: { shares: Share[]; by: "user" | "project" }): VNode {
  const groups = [...Map.groupBy(shares, (share) => share[by] ?? "no project")]
    .sort(([, a], [, b]) => sum(b) - sum(a));
  const rest = groups.length > MOST_BARS ? groups.splice(MOST_BARS - 1) : [];
  if (rest.length > 0) groups.push([`${rest.length} others`, rest.flatMap(([, each]) => each)]);
  const most = Math.max(...groups.map(([, each]) => sum(each)));
  return (
    <figure>
      <figcaption class="dim">By {by}</figcaption>
      {groups.map(([name, parts]) => (
        <div class="share" key={name}>
          <span title={name}>{name}</span>
          <div>
            {[...Map.groupBy(parts, ({ user }) => user)].map(([user, own]) => (
              <i
                key={user}
                title={`${user}: ${figure(sum(own))} GPU-hours`}
                style={{ width: `${100 * sum(own) / most}%`, ...tint(user) }}
              />
            ))}
          </div>
          <span>{figure(sum(parts))}</span>
        </div>
      ))}
    </figure>
  );
}

export function Usage({ address }: { address: Address }): VNode {
  const hours = PERIODS.find(([each]) => `${each}` === address.get("period"))?.[0] ?? 168;
  const { data } = useLive<Share[]>(`/ui/usage?hours=${hours}`, 5000);
  const choose = (period: number): void => adjust({ period });
  return (
    <Panel
      title="GPU-hours"
      tools={<Choice label="Period" options={PERIODS} value={hours} choose={choose} />}
    >
      {data?.length === 0 && <p class="empty">No job used a GPU in this time.</p>}
      {data?.[0] && (
        <div class="charts">
          <Chart shares={data} by="user" />
          <Chart shares={data} by="project" />
        </div>
      )}
    </Panel>
  );
}
