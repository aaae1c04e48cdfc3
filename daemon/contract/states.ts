/** Job states as users write them. */

import { isFinal, type JobState, STATES } from "../../scheduler/model/job.ts";
import { UserError } from "./errors.ts";

export const STATE_CODES: Readonly<Record<JobState, string>> = {
  Queued: "PD",
  Hold: "H",
  Running: "R",
  Finished: "CD",
  Failed: "F",
  Cancelled: "CA",
  Timeout: "TO",
};

export const LIVE_STATES: readonly JobState[] = STATES.filter((state) => !isFinal(state));
export const FINAL_STATES: readonly JobState[] = STATES.filter(isFinal);

/** Slurm's words and other spellings. */
const OTHER_NAMES: Readonly<Partial<Record<JobState, string>>> = {
  Queued: "pending",
  Hold: "held",
  Finished: "completed",
  Cancelled: "canceled",
};

/** A comma list of names or codes, in any case; `all` is every state. */
export function parseStates(text: string): JobState[] {
  return text.split(/[\s,]+/).filter(Boolean).flatMap((word) => {
    const lower = word.toLowerCase();
    if (lower === "all") return STATES;
    const state = STATES.find((state) =>
      [state, STATE_CODES[state], OTHER_NAMES[state]].some((name) => name?.toLowerCase() === lower)
    );
    if (state) return [state];
    const choices = STATES.map((state) => `${state} (${STATE_CODES[state]})`).join(", ");
    throw new UserError(`Invalid state '${word}'. Use ${choices}.`);
  });
}
