/** Checks of the daemon's process, as it is seen from outside. */

import { lockHolder } from "../contract/lock.ts";
import { describeBuild, THIS_BUILD } from "../contract/version.ts";
import { findRustDaemon } from "../store/rust/daemon.ts";
import { checkDescriptors } from "./descriptors.ts";
import { gflowd, type Patient } from "./patient.ts";
import { ok, problem, type Verdict, warning } from "./verdict.ts";

export function checkDaemon({ answers, silence, folder }: Patient): Verdict {
  const rust = findRustDaemon(folder.path);
  if (rust) {
    return problem(
      `Rust gflow's daemon (pid ${rust}) is using ${folder.path}`,
      `kill ${rust} && gflowd up`,
    );
  }
  if (silence) return problem(silence, gflowd(folder, "restart"));
  if (!answers) {
    const holder = lockHolder(folder);
    if (!holder) return problem("gflowd is not running", gflowd(folder, "up"));
    if (holder.host && holder.host !== Deno.hostname()) {
      return problem(`gflowd runs on ${holder.host}`, "Log in there");
    }
    return problem(
      `gflowd (pid ${holder.pid ?? "unknown"}) is running, but accepts no connection`,
      `If it is not just starting or stopping: ${gflowd(folder, "restart")}`,
    );
  }
  const { pid, paused } = answers.status;
  const version = describeBuild(answers.status.version, answers.status.commit);
  if (version !== THIS_BUILD) {
    return warning(
      `gflowd is ${version}, and this gflow is ${THIS_BUILD}`,
      gflowd(folder, "reload"),
    );
  }
  if (paused) return warning("the scheduler is paused, so no job starts", "gctl resume");
  return ok(`gflowd ${version} is running (pid ${pid})`);
}

/** A daemon that is out of file descriptors cannot say so itself. */
export function checkSilentDaemon({ folder }: Patient): Verdict[] {
  const { pid, host } = lockHolder(folder) ?? {};
  return pid && host === Deno.hostname() ? checkDescriptors(pid, folder) : [];
}

export function explainMissingCheckup({ answers, folder }: Patient): Verdict[] {
  const unknown = "cannot tell whether jobs start and writes reach the disk";
  if (!answers) {
    const fix = "Run gflow doctor again once gflowd answers";
    return [warning(`${unknown}: only gflowd can try that`, fix)];
  }
  if (!("message" in answers.checkup)) return [];
  const { status, message } = answers.checkup;
  if (status === 404) {
    return [warning(`${unknown}: this gflowd is too old to try`, gflowd(folder, "reload"))];
  }
  if (status === 403) {
    return [warning(`${unknown}: ${message}`, "Run gflow doctor as a user who may submit jobs")];
  }
  return [problem(`${unknown}: ${message}`, gflowd(folder, "restart"))];
}

export function checkJobs({ answers, folder }: Patient): Verdict[] {
  if (!answers) return [];
  const { running } = answers;
  if (typeof running === "string") {
    return [warning(`cannot tell whether a job is stuck: ${running}`, gflowd(folder, "reload"))];
  }
  return running.flatMap(({ id, submitted_by, stall }) => {
    if (!stall) return [];
    const verdict = stall.kind === "unkillable" ? problem : warning;
    return verdict(`job ${id} of ${submitted_by} is ${stall.summary}`, stall.next_step);
  });
}
