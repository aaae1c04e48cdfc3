/** The jobs, a page at a time, with progress and the reason for each wait. */

import type { VNode } from "preact";
import { type Fold, type JobPage, type Overview, type Row, VIEWS } from "../wire.ts";
import { Actions } from "./actions.tsx";
import { type Address, adjust, linkTo, linkToSweep, wholeNumber } from "./address.ts";
import { useLive } from "./live.ts";
import {
  Choice,
  JobLink,
  Pages,
  Panel,
  Progress,
  StateBadge,
  StateCounts,
  tint,
  User,
} from "./parts.tsx";
import { reasonOf, runTime, templateOf } from "./words.ts";

const COLUMNS = ["Job", "State", "User", "GPUs", "Time", "Progress or reason"];
/** A search may go through every job, so it is repeated less often. */
const SEARCH_GAP_MS = 3000;

function Who({ job }: { job: Row }): VNode {
  return (
    <td class="who">
      <User name={job.submitted_by} /> {job.project && <span class="dim">{job.project}</span>}
    </td>
  );
}

function FoldRow({ job, fold }: { job: Row; fold: Fold }): VNode {
  const ids = `${fold.first}–${fold.last}`;
  const kind = job.task_id === null ? "Sweep" : "Array";
  const reason = job.finished_at ? "" : reasonOf(job);
  return (
    <tr class="fold">
      <td class="name">
        <a class="job" href={linkToSweep(fold.first)}>
          <span class="dim">{ids}</span> <bdi>{fold.name || kind}</bdi>
        </a>
      </td>
      <td>
        <StateCounts states={fold.states} />
      </td>
      <Who job={job} />
      <td class="gpus">{job.gpus || "–"}</td>
      <td />
      <td class="reason">
        <code class="command">{templateOf(job)}</code>
        {reason && <span class="dim">Job {job.id}: {reason}</span>}
      </td>
      <td>
        <span class="actions">
          <a class="button" href={linkToSweep(fold.first)}>Compare</a>
          <a
            class="button"
            href={linkTo({ only: fold.first, page: 0 })}
            aria-label={`List jobs ${ids}`}
          >
            List
          </a>
        </span>
      </td>
    </tr>
  );
}

function JobRow({ job, now, withCommand }: { job: Row; now: number; withCommand: boolean }): VNode {
  return (
    <tr style={tint(job.submitted_by)}>
      <td class="name">
        <JobLink job={job} />
      </td>
      <td>
        <StateBadge state={job.state} />
      </td>
      <Who job={job} />
      <td class="gpus">{job.gpus || "–"}</td>
      <td>{runTime(job, now)}</td>
      <td class="reason">
        {withCommand && <code class="command">{job.actual_command}</code>}
        {job.state === "Running" && <Progress job={job} />}
        <span class="dim">{reasonOf(job)}</span>
      </td>
      <td>
        <span class="actions">
          {job.group_id && <a class="button" href={linkToSweep(job.id)}>Compare</a>}
          {job.may_manage && <Actions job={job} />}
        </span>
      </td>
    </tr>
  );
}

export function Queue({ address, overview }: { address: Address; overview: Overview }): VNode {
  const view = VIEWS.find((each) => each === address.get("view")) ?? "active";
  const [q, mine] = [address.get("q") ?? "", address.has("mine")];
  const page = wholeNumber(address, "page");
  const only = wholeNumber(address, "only");
  const query = new URLSearchParams({ view, q, mine: `${mine}`, page: `${page}` });
  if (only) query.set("sweep", `${only}`);
  const { data } = useLive<JobPage>(`/ui/jobs?${query}`, q ? SEARCH_GAP_MS : undefined);
  const views = VIEWS.map((each) =>
    [
      each,
      `${each[0].toUpperCase()}${each.slice(1)} ${overview.counts[each].toLocaleString()}`,
    ] as const
  );
  const tools = (
    <>
      {only > 0 && (
        <a class="button chip" href={linkTo({ only: undefined, page: 0 })} title="Show all jobs">
          Sweep of job {only} ×
        </a>
      )}
      <Choice
        label="Show"
        options={views}
        value={view}
        choose={(view) => adjust({ view, page: 0 })}
      />
      <input
        type="search"
        aria-label="Filter jobs"
        placeholder="Name, user, command or lr=0.1"
        value={q}
        onInput={({ currentTarget }) => adjust({ q: currentTarget.value, page: 0 })}
      />
      <label>
        <input
          type="checkbox"
          checked={mine}
          onChange={() => adjust({ mine: Number(!mine), page: 0 })}
        />{" "}
        Mine
      </label>
    </>
  );
  return (
    <Panel title="Jobs" tools={tools}>
      {data?.jobs.length === 0 && (
        <p class="empty">
          {q || mine || only ? "No job matches." : "No jobs here. Submit one with gbatch."}
        </p>
      )}
      {data?.jobs[0] && (
        <table class="queue">
          <thead>
            <tr>
              {COLUMNS.map((name) => <th key={name}>{name}</th>)}
              <th aria-label="Actions" />
            </tr>
          </thead>
          <tbody>
            {data.jobs.map((job) =>
              job.fold
                ? (
                  <FoldRow
                    key={`${job.submitted_by} ${job.group_id} ${job.finished_at ? "" : job.state}`}
                    job={job}
                    fold={job.fold}
                  />
                )
                : (
                  <JobRow
                    key={job.id}
                    job={job}
                    now={overview.now}
                    withCommand={Boolean(q || only)}
                  />
                )
            )}
          </tbody>
        </table>
      )}
      <Pages name="page" page={page} more={data?.more} />
    </Panel>
  );
}
