/** What is said about an event: as a webhook's JSON, and as text for people. */

import { hasEnded, type Job } from "../../scheduler/model/job.ts";
import type { LaunchFault } from "../../scheduler/model/launch-fault.ts";
import { type Reservation, statusOf } from "../../scheduler/model/reservation.ts";
import { formatDuration } from "../../scheduler/model/units.ts";
import { type EventName, inputAdvice } from "../contract/notices.ts";
import { showCommand } from "../contract/parameters.ts";
import { printable } from "../contract/text/text.ts";
import { formatUtc } from "../contract/text/times.ts";
import { VERSION } from "../contract/version.ts";
import type { DaemonEvent } from "../engine/events.ts";
import type { Observer } from "../observe/observer.ts";
import type { Explainer } from "../report/explain.ts";

/** All that is kept of an event while it waits to be sent. */
export interface Noted {
  readonly name: EventName;
  readonly event: DaemonEvent;
  readonly at: number;
}

export interface Notice {
  readonly name: string;
  readonly urgent: boolean;
  /** One line, without control characters. So is each of `details`. */
  readonly title: string;
  readonly details: readonly string[];
  /** From the job's log, and so only for the job's own addresses. */
  readonly privateDetails?: readonly string[];
  /** Unset for a merged notice, which no JSON webhook gets. */
  readonly json?: Record<string, unknown>;
}

export interface Sources {
  readonly host: string;
  readonly explainer: Explainer;
  readonly observer: Observer;
}

const NAMES = {
  submitted: "job_submitted",
  updated: "job_updated",
  started: "job_started",
  held: "job_held",
  released: "job_released",
  idle: "job_gpu_idle",
  "launch-failed": "job_launch_failed",
  "awaits-input": "job_awaits_input",
  "login-refused": "job_login_refused",
  reserved: "reservation_created",
  unreserved: "reservation_cancelled",
  online: "scheduler_online",
  Finished: "job_completed",
  Failed: "job_failed",
  Cancelled: "job_cancelled",
  Timeout: "job_timeout",
} as const;

export function nameOf(event: DaemonEvent): EventName | undefined {
  switch (event.kind) {
    case "ended":
      return NAMES[event.job.status.state];
    case "card":
      return event.available ? "gpu_available" : undefined;
    case "gpu-health":
      return event.fault ? "gpu_failed" : "gpu_restored";
    // A card that this frees has an event of its own.
    case "card-override":
      return undefined;
    default:
      return NAMES[event.kind];
  }
}

const URGENT: readonly EventName[] = [
  "job_failed",
  "job_timeout",
  "job_gpu_idle",
  "job_awaits_input",
  "job_launch_failed",
  "job_login_refused",
  "gpu_failed",
];

export function isHeldByGflow(event: DaemonEvent): boolean {
  if (event.kind !== "held") return false;
  const { status } = event.job;
  return status.state === "Hold" && status.why !== undefined;
}

/** Whether something has gone wrong that a person should see to. */
export function isUrgent({ name, event }: Noted): boolean {
  return URGENT.includes(name) || isHeldByGflow(event);
}

function timeOf(ms: number | undefined): string | undefined {
  return ms === undefined ? undefined : formatUtc(ms);
}

function envelope(event: string, at: number, host: string): object {
  return { event, timestamp: timeOf(at), scheduler: { host, version: VERSION } };
}

export function testNotice(host: string): Notice {
  const title = printable(`This is a test of gflow's notifications on ${host}`);
  const json = { ...envelope("test", Date.now(), host), text: title };
  return { name: "test", urgent: false, title, details: [], json };
}

type Content = Omit<Notice, "name" | "urgent">;

export function noticeFor(noted: Noted, sources: Sources): Notice {
  const { title, details, privateDetails, json } = contentOf(noted, sources);
  const text = printable(`${title} on ${sources.host}`);
  return {
    name: noted.name,
    urgent: isUrgent(noted),
    title: text,
    details: details.map(printable),
    privateDetails: privateDetails?.map(printable),
    json: { ...envelope(noted.name, noted.at, sources.host), ...json, text },
  };
}

function contentOf(noted: Noted, sources: Sources): Content {
  const { event, at } = noted;
  if (event.kind === "launch-failed") return aboutLaunch(event.job, event.fault, noted, sources);
  if ("job" in event) return aboutJob(event.job, noted, sources);
  if ("reservation" in event) return aboutReservation(event.reservation, at);
  if (event.kind === "online") return { title: "gflowd is online", details: [], json: {} };
  if (event.kind === "gpu-health") return aboutHealth(event.index, event.uuid, event.fault);
  const gpu = { index: event.index, available: event.available };
  return { title: `GPU ${gpu.index} is available`, details: [], json: { gpu } };
}

function aboutHealth(index: number, uuid: string, fault: string | undefined): Content {
  const json = { gpu: { index, uuid, reason: fault } };
  if (!fault) return { title: `GPU ${index} is back in service`, details: [], json };
  const details = [`It is ${fault}.`, "No job gets it. For what to do, run: gflow doctor"];
  return { title: `GPU ${index} is out of service`, details, json };
}

function aboutReservation(reservation: Reservation, at: number): Content {
  const { id, user, gpus, startAt, endAt, createdAt, cancelledAt } = reservation;
  const isCount = typeof gpus === "number";
  return {
    title: `Reservation ${id} for ${user} was ${cancelledAt ? "cancelled" : "created"}`,
    details: [`From ${timeOf(startAt)} to ${timeOf(endAt)}`],
    json: {
      reservation: {
        id,
        user,
        gpu_count: isCount ? gpus : gpus.length,
        gpu_indices: isCount ? undefined : gpus,
        start_time: timeOf(startAt),
        end_time: timeOf(endAt),
        status: statusOf(reservation, at),
        created_at: timeOf(createdAt),
        cancelled_at: timeOf(cancelledAt),
      },
    },
  };
}

function reachOf({ owner, directory }: LaunchFault): { scope: string; whom: string } {
  if (owner === undefined) return { scope: "machine", whom: "the jobs of all users" };
  if (directory === undefined) return { scope: "user", whom: `all jobs of ${owner}` };
  return { scope: "directory", whom: `the jobs of ${owner} in ${directory}` };
}

function aboutLaunch(job: Job, fault: LaunchFault, noted: Noted, sources: Sources): Content {
  const { owner, directory, problem, since } = fault;
  const { scope, whom } = reachOf(fault);
  // The event has the job as it was launched, with GPUs that it has given back.
  const { title, json } = aboutJob({ ...job, status: { state: "Queued" } }, noted, sources);
  return {
    title,
    details: [
      `The problem: ${problem}.`,
      `It affects ${whom}.`,
      "They stay queued, use no retry, and start by themselves once it is fixed.",
      ...owner === undefined ? [] : ["If it lasts for daemon.hold_after_secs, they go on hold."],
    ],
    json: { ...json, launch: { problem, scope, user: owner, directory, since: timeOf(since) } },
  };
}

export function whatHappened({ name, event }: Noted): string {
  if (event.kind === "launch-failed") return "could not start";
  if (isHeldByGflow(event)) return "could not start and went on hold";
  const reason = event.kind === "ended" ? event.job.status.reason : undefined;
  if (reason?.kind === "system" && reason.by === "shutdown") return "was cut off by a reboot";
  if (event.kind === "idle") {
    return `has left GPU ${event.gpuIds.join(",")} idle for ${formatDuration(event.idleSecs)}`;
  }
  if (reason?.kind === "preempted" || reason?.kind === "requeued") return `was ${reason.kind}`;
  if (event.kind === "awaits-input") return "waits for input";
  if (event.kind === "login-refused") return `cannot log in to ${event.job.spec.cluster}`;
  if (name === "job_timeout") return "reached its time limit";
  const verb = name.slice("job_".length);
  return ["started", "completed", "failed"].includes(verb) ? verb : `was ${verb}`;
}

function aboutJob(job: Job, noted: Noted, { explainer, observer }: Sources): Content {
  const { spec: { payload, parameters, taskId }, status } = job;
  const { event, at } = noted;
  const end = hasEnded(job) ? job.status : undefined;
  const run = "startedAt" in status ? status : undefined;
  const cause = hasEnded(job) ? observer.causeOf(job) : undefined;
  // Why a job waits is a matter of the present, which may have moved on.
  const isExplained = end || status.state === "Hold" || event.kind === "login-refused";
  const why = isExplained ? explainer.explain(job) : {};
  const runtime = run?.startedAt === undefined
    ? undefined
    : formatDuration(Math.max(0, (end?.finishedAt ?? at) - run.startedAt) / 1000);
  const again = end?.retriedAs ? ` and runs again as job ${end.retriedAs}` : "";
  return {
    title: `Job ${job.id} (${job.name}) of ${job.owner} ${whatHappened(noted)}${again}`,
    details: [
      why.text,
      event.kind === "awaits-input" && inputAdvice(job.id),
      cause && `${cause.certain ? "Cause" : "Probable cause"}: ${cause.summary}`,
      job.retry && `It is a new attempt at job ${job.retry.of}.`,
      end && runtime && `It ran for ${runtime}.`,
    ].flatMap((line) => line || []),
    privateDetails: cause && [...cause.evidence.map((line) => `> ${line}`), cause.nextStep],
    json: {
      job: {
        id: job.id,
        name: payload.kind === "script"
          ? payload.path.split("/").at(-1)
          : showCommand(payload, parameters, taskId, job.id),
        run_name: job.name,
        user: job.owner,
        project: job.spec.project,
        state: status.state,
        runtime,
        gpus: run?.gpuIds,
        submitted_at: timeOf(job.submittedAt),
        started_at: timeOf(run?.startedAt),
        finished_at: timeOf(end?.finishedAt),
        reason: why.label,
        explanation: why.text,
        exit_code: end?.exitCode,
        cause: cause && { kind: cause.kind, summary: cause.summary, certain: cause.certain },
        preempted: end?.reason?.kind === "preempted" || undefined,
        retry_of: job.retry?.of,
        retried_as: end?.retriedAs,
      },
      idle: event.kind === "idle" ? { gpus: event.gpuIds, secs: event.idleSecs } : undefined,
    },
  };
}
