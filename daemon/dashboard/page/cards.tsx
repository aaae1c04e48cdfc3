/** Each card with its load, memory, job and owner. */

import type { VNode } from "preact";
import { formatMemory } from "../../../scheduler/model/units.ts";
import type { Overview } from "../wire.ts";
import { JobLink, Progress, tint, User } from "./parts.tsx";
import { runTime } from "./words.ts";

type Card = Overview["cards"][number];

function standingOf({ faulted, jobs, outside, allowed }: Card): [label: string, tone: string] {
  if (faulted) return ["Faulty", "Failed"];
  if (jobs.length > 0) return [jobs.length > 1 ? "Shared" : "Busy", "Running"];
  if (outside.length > 0) return ["Used outside", "Hold"];
  return allowed ? ["Free", "Finished"] : ["Not allowed", "Cancelled"];
}

function Gauge({ label, share, text }: { label: string; share: number; text: string }): VNode {
  return (
    <div class="gauge">
      <span class="dim">{label}</span>
      <progress value={share} max={1} aria-label={label} />
      <span>{text}</span>
    </div>
  );
}

function CardTile({ card, overview }: { card: Card; overview: Overview }): VNode {
  const { utilization_percent: load, memory_used_mb: used, memory_total_mb: total } = card;
  const [label, tone] = standingOf(card);
  const jobs = overview.tenants.filter((job) => job.gpu_ids?.includes(card.index));
  const details = [
    card.mig
      ? `MIG ${card.mig.profile} of GPU ${card.mig.parent}`
      : card.name.replace(/^NVIDIA /, ""),
    card.display_only && "display only",
    card.temperature_c !== null && `${card.temperature_c}°C`,
    card.power_watts !== null && `${Math.round(card.power_watts)} W`,
  ];
  return (
    <article class="panel card" style={jobs[0] && tint(jobs[0].submitted_by)}>
      <header>
        <h2>{card.mig ? "Slice" : "GPU"} {card.index}</h2>
        <span class={`badge ${tone}`}>{label}</span>
      </header>
      <p class="dim">{details.filter(Boolean).join(" · ")}</p>
      <Gauge label="Load" share={(load ?? 0) / 100} text={load === null ? "–" : `${load}%`} />
      <Gauge
        label="Memory"
        share={total ? (used ?? 0) / total : 0}
        text={total && used !== null ? `${formatMemory(used)} / ${formatMemory(total)}` : "–"}
      />
      {jobs.map((job) => (
        <div class="tenant" key={job.id}>
          <JobLink job={job} />
          <p>
            <User name={job.submitted_by} /> <span class="dim">· {runTime(job, overview.now)}</span>
          </p>
          <Progress job={job} />
        </div>
      ))}
      {card.faulted && <p class="tenant warning">{card.reason}</p>}
      {card.outside.map(({ pid, user, job_id }) => (
        <p class="tenant warning" key={pid}>
          {pid === null ? "A process" : `Process ${pid}`}
          {user && ` of ${user}`},{" "}
          {job_id === undefined ? "outside gflow" : `left by job ${job_id}`}
        </p>
      ))}
    </article>
  );
}

export function Cards({ overview }: { overview: Overview }): VNode {
  return (
    <section class="cards" aria-label="GPUs">
      {overview.cards.map((card) => <CardTile key={card.index} card={card} overview={overview} />)}
    </section>
  );
}
