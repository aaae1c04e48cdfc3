/** One job: how it stands, why, what it depends on, and its log. */

import type { ComponentChildren, VNode } from "preact";
import { formatMemory } from "../../../scheduler/model/units.ts";
import { fromWireTime, type Why, type WireJob, type WireTime } from "../../contract/wire.ts";
import type { Relative, Relatives } from "../wire.ts";
import { Actions } from "./actions.tsx";
import { linkBack, linkTo, linkToSweep } from "./address.ts";
import { Refused, useLive } from "./live.ts";
import { Log } from "./log.tsx";
import { JobLink, Panel, Progress, StateBadge, User } from "./parts.tsx";
import { moment, reasonOf, runTime, span } from "./words.ts";

function Facts({ job, now }: { job: WireJob; now: number }): VNode {
  const when = (time: WireTime | null): string | null => time && moment(fromWireTime(time));
  const other = (id: number | null): ComponentChildren =>
    id && <a href={linkTo({ job: id })}>job {id}</a>;
  const { mean_gpu_percent: load, peak_gpu_memory_mb: peak } = job.usage;
  const facts: Record<string, ComponentChildren> = {
    User: <User name={job.submitted_by} />,
    Project: job.project,
    Command: <code>{job.actual_command}</code>,
    Sweep: job.group_id && <a href={linkToSweep(job.id)}>Compare its jobs</a>,
    Folder: <code>{job.run_dir}</code>,
    GPUs: job.gpu_ids?.length ? `GPU ${job.gpu_ids.join(", ")}` : job.gpus,
    Priority: job.priority,
    Submitted: when(job.submitted_at),
    Started: when(job.started_at),
    Ended: when(job.finished_at),
    "Run time": runTime(job, now) || null,
    "Time limit": job.time_limit && span(job.time_limit.secs),
    "Exit code": job.exit_code,
    "Mean load": load === null ? null : `${Math.round(load)}%`,
    "Peak GPU memory": peak === null ? null : formatMemory(peak),
    "Redone from": other(job.redone_from),
    "Retried as": other(job.retried_as),
  };
  return (
    <dl>
      {Object.entries(facts).filter(([, value]) => value !== null).map(([name, value]) => (
        <div key={name}>
          <dt class="dim">{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

function Reason({ why: { job, advice, jobs_ahead } }: { why: Why }): VNode | null {
  if (!reasonOf(job)) return null;
  return (
    <Panel title={job.finished_at ? "Why it ended" : job.started_at ? "Notice" : "Why it waits"}>
      <p class="lead">{reasonOf(job)}</p>
      {jobs_ahead.count > 0 && <p>Jobs ahead of it: {jobs_ahead.count.toLocaleString()}</p>}
      {job.cause?.evidence[0] && <pre>{job.cause.evidence.join("\n")}</pre>}
      {job.cause?.next_step && <p>{job.cause.next_step}</p>}
      {advice.map(({ command, effect }) => (
        <p key={command}>
          <code>{command}</code> <span class="dim">{effect}</span>
        </p>
      ))}
    </Panel>
  );
}

function Family({ title, jobs }: { title: string; jobs: readonly Relative[] }): VNode | null {
  return jobs.length === 0 ? null : (
    <Panel title={title}>
      {jobs.map((job) => (
        <p class="relative" key={job.id}>
          <JobLink job={job} /> <StateBadge state={job.state} />
        </p>
      ))}
    </Panel>
  );
}

interface DetailsProps {
  readonly id: number;
  readonly now: number;
  readonly fromSweep: boolean;
}

export function JobDetails({ id, now, fromSweep }: DetailsProps): VNode | null {
  const { data: why, error } = useLive<Why>(`/jobs/${id}/why`);
  const { data: relatives } = useLive<Relatives>(`/ui/jobs/${id}`);
  const back = <a class="back" href={linkBack()}>← {fromSweep ? "Sweep" : "All jobs"}</a>;
  if (error instanceof Refused) return <p class="empty">{error.message}. {back}</p>;
  if (!why || !relatives) return null;
  const { job } = why;
  const parents = job.dependency_mode === "Any" ? "Depends on any of" : "Depends on";
  return (
    <>
      <header class="title">
        {back}
        <h2>
          <span class="dim">{id}</span> <bdi>{job.run_name}</bdi>
        </h2>
        <StateBadge state={job.state} />
        <Progress job={job} />
        {relatives.may_manage && <Actions job={job} />}
      </header>
      <div class="columns">
        <div class="stack">
          <Reason why={why} />
          {relatives.may_manage
            ? <Log id={id} />
            : <p class="panel empty">Only {job.submitted_by} and admins may read the log.</p>}
        </div>
        <div class="stack">
          <Panel title="Details">
            <Facts job={job} now={now} />
          </Panel>
          <Family title={parents} jobs={relatives.parents} />
          <Family title="Waiting for it" jobs={relatives.dependents} />
        </div>
      </div>
    </>
  );
}
