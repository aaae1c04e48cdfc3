/** What the outcome of the trial job says. */

import type { DataFolder } from "../contract/paths.ts";
import type { ExecutorKind } from "../contract/wire.ts";
import type { Trial } from "../execute/trial.ts";
import { gflowd } from "./patient.ts";
import { ok, problem, type Verdict, warning } from "./verdict.ts";

export function judgeLaunch({ user, directory, failure, cannotCallGflow }: Trial): Verdict {
  const what = `a trial job of ${user} in ${directory}`;
  if (failure) {
    return problem(`${what} failed: ${failure}`, "Fix that; waiting jobs then start by themselves");
  }
  if (cannotCallGflow === undefined) return ok(`${what} ran to its end`);
  return problem(
    `${what} ran, but cannot call srun: ${cannotCallGflow}`,
    "Put gflow where all users can run it (sudo gflow install), and restart gflowd from there",
  );
}

export function judgeSession(
  { failure, noSession }: Trial,
  executor: ExecutorKind,
  wantsTmux: boolean,
  folder: DataFolder,
): Verdict {
  if (!wantsTmux) return ok("not needed by the process executor");
  if (executor === "process") {
    return warning(
      "gflowd found no tmux or no perl when it started, so jobs cannot be attached to",
      `Install both, then run: ${gflowd(folder, "reload")}`,
    );
  }
  if (noSession) {
    const fix = "Make `tmux new-session` work. Until then jobs run, but cannot be attached to";
    return warning(`a trial job was started. ${noSession}`, fix);
  }
  if (failure) return warning("cannot tell, since the trial job failed", "See the line on launch");
  return ok("a trial job got its session");
}
