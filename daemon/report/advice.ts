/** What a user can do to get a waiting job started. */

import { satisfies } from "../../scheduler/events/dependencies.ts";
import type { Job, Now } from "../../scheduler/model/job.ts";
import { formatDuration, formatMemory } from "../../scheduler/model/units.ts";
import type { Wait } from "../../scheduler/model/wait.ts";
import { cardUses } from "../../scheduler/policy/cards.ts";
import { State } from "../../scheduler/state/state.ts";
import { quoteWord } from "../contract/text/shell-text.ts";
import type { Why, WhyCard } from "../contract/wire.ts";

export function adviceFor(
  state: State,
  at: Now,
  job: Job,
  wait: Wait | undefined,
  cards: readonly WhyCard[],
  ahead: readonly Job[],
): Why["advice"] {
  const { id, spec } = job;
  const advice: { command: string; effect: string }[] = [];
  const add = (command: string, effect: string): void => void advice.push({ command, effect });
  const fitInto = (ms: number): void => {
    if (ms >= 120_000) {
      add(
        `gjob update ${id} --time ${formatDuration(Math.floor(ms / 60_000 - 1) * 60)}`,
        "with a limit this short, it starts now",
      );
    }
  };
  if (job.status.state === "Hold") add(`gjob release ${id}`, "puts it back in the queue");
  switch (wait?.kind) {
    case "dependency": {
      const parent = spec.dependsOn!.find((each) => !satisfies(spec, state.jobs.get(each)));
      add(`gjob why ${parent}`, "says how that job stands");
      add(`gjob update ${id} --clear-deps`, "lets it run without waiting");
      break;
    }
    case "begin":
      add(`gjob hold ${id} && gjob release ${id} --at now`, "lets it start at once");
      break;
    case "paused":
      add("gctl resume", "starts jobs again (for an admin)");
      break;
    case "launch":
    case "storage":
      add("gflow doctor", "says how to fix that");
      break;
    case "quota":
      add(
        `gctl quota set --${wait.scope} ${quoteWord(wait.name)} --${
          wait.limit.replaceAll("_", "-")
        } ${wait.most + (wait.limit === "max_running_gpus" ? spec.gpus : 1)}`,
        "raises the quota (for an admin)",
      );
      break;
    case "group":
      add(`gctl set-limit ${id} ${wait.limit + 1}`, "lets one more of its group run");
      break;
    case "memory":
      if (wait.freeMb >= 1024) {
        add(
          `gjob update ${id} --memory ${formatMemory(Math.floor(wait.freeMb / 1024) * 1024)}`,
          "asks for no more than is free",
        );
      }
      break;
    case "kept":
      fitInto(wait.backfillMs);
      break;
    case "reservation":
      fitInto(state.reservations.get(wait.id)!.startAt - at.wall);
      add("gctl reserve list --timeline", "shows when the GPUs are free");
      break;
    case "gpus":
      if (wait.free > 0) {
        add(`gjob update ${id} --gpus ${wait.free}`, "asks for no more than are free");
      }
      if (!state.machine.cardsKnown || cardUses(state).some(({ card }) => card.fault)) {
        add("gflow doctor", "says how to fix the GPUs");
      }
      if (cardUses(state).some((use) => !use.allowed)) {
        add("gctl set-gpus all", "allows every GPU (for an admin)");
      }
  }
  for (const { index, outside, jobs } of cards) {
    for (const { pid, job_id } of jobs.length === 0 ? outside : []) {
      // What a job has left holds real memory, and the next job would run out.
      if (job_id !== undefined) {
        add(`gjob why ${job_id}`, `is the job that still holds GPU ${index}`);
      }
      if (job_id !== undefined || pid === null) continue;
      add(
        `gctl gpu-process ignore --gpu ${index} --pid ${pid}`,
        `uses GPU ${index} in spite of that process (for an admin)`,
      );
    }
  }
  const top = ahead[0]?.spec.priority;
  if (top < 255) add(`gjob update ${id} --priority ${top + 1}`, "puts it ahead of the others");
  const stalled = cards.flatMap(({ jobs }) => jobs.filter(({ stall }) => stall));
  for (const other of new Set(stalled.map((each) => each.id))) {
    add(`gjob why ${other}`, "says how to get that job going");
  }
  const tenant = cards.flatMap(({ jobs }) => jobs)[0];
  if (advice.length === 0 && tenant) add(`gjob why ${tenant.id}`, "says how far that job is");
  return advice;
}
