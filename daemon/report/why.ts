/** `gjob why`: all that stands between a job and its start, from the scheduler's own record. */

import { jobsAhead } from "../../scheduler/forecast.ts";
import { type Job, type Now, timeLeft } from "../../scheduler/model/job.ts";
import type { Wait } from "../../scheduler/model/wait.ts";
import { suits } from "../../scheduler/policy/admission.ts";
import { cardUses, openTo } from "../../scheduler/policy/cards.ts";
import { waitOf } from "../../scheduler/policy/wait.ts";
import type { State } from "../../scheduler/state/state.ts";
import type { Caller } from "../access/permissions.ts";
import type { Why, WhyCard } from "../contract/wire.ts";
import { now } from "../os/clock.ts";
import { adviceFor } from "./advice.ts";
import { wireKindOf } from "./explain.ts";
import { toWireGpu } from "./gpu-output.ts";
import { JobView, type Sources } from "./job-view.ts";
import { packingNote } from "./packing.ts";
import { toWireStall } from "./stall-output.ts";

const MOST_AHEAD_NAMED = 10;

const WAITS_FOR_CARDS: readonly Wait["kind"][] = ["gpus", "kept", "reservation", "preempting"];

function cardsFor({ loop: { state }, observer }: Sources, job: Job, at: Now): WhyCard[] {
  const uses = cardUses(state);
  const open = openTo(uses, job.spec);
  return uses.map((use) => ({
    index: use.card.index,
    open: open.includes(use),
    unusable: use.card.fault ??
      (!use.allowed
        ? "not allowed by gctl set-gpus or daemon.gpus"
        : suits(use.card, job.spec)
        ? null
        : use.card.isForDisplay
        ? "only for the display"
        : "not of the kind that the job asks for"),
    jobs: use.jobs.map((other) => {
      const [limit, likely = Infinity] = [timeLeft(other, at), observer.likelyLeftMs(other)];
      const { stall } = observer.holdupOf(other);
      const ms = stall ? Infinity : Math.min(limit, likely);
      return {
        id: other.id,
        name: other.name,
        user: other.owner,
        ends_in_secs: ms === Infinity ? null : Math.max(0, Math.round(ms / 1000)),
        ends_by: ms === Infinity
          ? null
          : likely < limit
          ? "progress" as const
          : "time limit" as const,
        stall: stall && toWireStall(other.id, stall).summary,
      };
    }),
    outside: toWireGpu(use, []).outside,
  }));
}

function similarTo({ runTimes }: State, { owner, spec: { gpus } }: Job): Why["similar"] {
  const secs = runTimes.of(owner, gpus).map((ms) => Math.ceil(ms / 1000));
  if (secs.length === 0) return undefined;
  const mean_secs = Math.round(secs.reduce((sum, each) => sum + each) / secs.length);
  return { jobs: secs.length, mean_secs, longest_secs: Math.max(...secs) };
}

export function whyOf(sources: Sources, caller: Caller, job: Job): Why {
  const { state } = sources.loop;
  const at = now();
  const wait = waitOf(state, job, at);
  const needsCards = wait !== undefined && WAITS_FOR_CARDS.includes(wait.kind);
  const cards = needsCards ? cardsFor(sources, job, at) : [];
  const takesTurns = needsCards ||
    ["cpu-slots", "cpus", "cpus-held", "group"].includes(wait?.kind ?? "");
  const ahead = takesTurns ? jobsAhead(state, at, job) : [];
  return {
    job: new JobView(sources, caller).show(job),
    blocked_by: wireKindOf(wait) ?? (job.status.state === "Hold" ? "hold" : null),
    cards,
    jobs_ahead: {
      count: ahead.length,
      first: ahead.slice(0, MOST_AHEAD_NAMED).map(({ id }) => id),
    },
    advice: adviceFor(state, at, job, wait, cards, ahead),
    similar: needsCards ? similarTo(state, job) : undefined,
    packing: packingNote(state, job, (each) => sources.meter.usageOf(each)),
  };
}
