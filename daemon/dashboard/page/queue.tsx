/** The jobs, a page at a time, with progress and the reason for each wait. */

import type { VNode } from "preact";
import { type JobPage, type Overview, type Row, VIEWS } from "../wire.ts";
import { Actions } from "./actions.tsx";
import { type Address, adjust } from "./address.ts";
import { useLive } from "./live.ts";
import { Choice, JobLink, Panel, Progress, StateBadge, tint, User } from "./parts.tsx";
import { reasonOf, runTime } from "./words.ts";

const COLUMNS = ["Job", "State", "User", "GPUs", "Time", "Progress or reason"];

function JobRow({ job, now }: { job: Row; now: number }): VNode {
  return (
    <tr style={tint(job.submitted_by)}>
      <td class="name">
        <JobLink job={job} />
      </td>
      <td>
        <StateBadge state={job.state} />
      </td>
      <td class="who">
        <User name={job.submitted_by} /> {job.project && <span class="dim">{job.project}</span>}
      </td>
      <td class="gpus">{job.gpus || "–"}</td>
      <td>{runTime(job, now)}</td>
      <td class="reason">
        {job.state === "Running" && <Progress job={job} />}
        <span class="dim">{reasonOf(job)}</span>
      </td>
      <td>{job.may_manage && <Actions job={job} />}</td>
    </tr>
  );
}

export function Queue({ address, overview }: { address: Address; overview: Overview }): VNode {
  const view = VIEWS.find((each) => each === address.get("view")) ?? "active";
  const [q, mine] = [address.get("q") ?? "", address.has("mine")];
  const page = Math.max(0, parseInt(address.get("page") ?? "") || 0);
  const query = new URLSearchParams({ view, q, mine: `${mine}`, page: `${page}` });
  const { data } = useLive<JobPage>(`/ui/jobs?${query}`);
  const views = VIEWS.map((each) =>
    [
      each,
      `${each[0].toUpperCase()}${each.slice(1)} ${overview.counts[each].toLocaleString()}`,
    ] as const
  );
  const tools = (
    <>
      <Choice
        label="Show"
        options={views}
        value={view}
        choose={(view) => adjust({ view, page: 0 })}
      />
      <input
        type="search"
        aria-label="Filter jobs"
        placeholder="Name, user, project or id"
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
          {q || mine ? "No job matches." : "No jobs here. Submit one with gbatch."}
        </p>
      )}
      {data?.jobs[0] && (
        <table>
          <thead>
            <tr>
              {COLUMNS.map((name) => <th key={name}>{name}</th>)}
              <th aria-label="Actions" />
            </tr>
          </thead>
          <tbody>
            {data.jobs.map((job) => <JobRow key={job.id} job={job} now={overview.now} />)}
          </tbody>
        </table>
      )}
      {(page > 0 || data?.more) && (
        <nav class="actions" aria-label="Pages">
          <button type="button" disabled={page === 0} onClick={() => adjust({ page: page - 1 })}>
            Previous
          </button>
          <span class="dim">Page {page + 1}</span>
          <button type="button" disabled={!data?.more} onClick={() => adjust({ page: page + 1 })}>
            Next
          </button>
        </nav>
      )}
    </Panel>
  );
}
