/** Who may do what. */

import type { Job } from "../../scheduler/model/job.ts";
import type { SpecChange } from "../../scheduler/model/spec.ts";
import type { Config } from "../contract/config/schema.ts";
import type { Account } from "../os/accounts.ts";
import { Rejection } from "./rejection.ts";

/** Who sent a request, as the kernel tells it. */
export interface Caller {
  readonly name: string;
  readonly admin: boolean;
  /** The account that the caller's jobs run under. */
  readonly account: Account;
  /** Why the caller may see the queue, and nothing more. */
  readonly readOnly?: string;
}

export function requireAdmin({ admin }: Caller, action: string): void {
  if (!admin) throw new Rejection(403, `Permission denied: only an admin may ${action}`);
}

export function mayManage({ admin, name, readOnly }: Caller, job: Job): boolean {
  return !readOnly && (admin || name === job.owner);
}

export function requireOwner(caller: Caller, job: Job): void {
  if (mayManage(caller, job)) return;
  throw new Rejection(
    403,
    `Permission denied: ${caller.readOnly ?? `job ${job.id} belongs to ${job.owner}`}`,
  );
}

const WHAT_RUNS: readonly (keyof SpecChange)[] = [
  "payload",
  "conda",
  "parameters",
  "variables",
  "directory",
  "snapshot",
  "cluster",
  "overflow",
  "send",
  "fetch",
];

/** Whether the caller may have these changes made to a job of `owner`'s. */
export function requireRightsFor(
  caller: Caller,
  config: Config,
  change: SpecChange,
  owner = caller.name,
): void {
  const most = config.daemon.max_user_priority;
  if (!caller.admin && (change.priority ?? 0) > most) {
    throw new Rejection(
      403,
      `Permission denied: a priority above ${most} (daemon.max_user_priority) is for admins`,
    );
  }
  // That would be running code as the owner, and with the owner's environment.
  const changesWhatRuns = WHAT_RUNS.some((field) => field in change);
  if (changesWhatRuns && owner !== caller.name && caller.account.uid !== Deno.uid()) {
    throw new Rejection(
      403,
      `Permission denied: only ${owner} and root may change what a job of ${owner}'s runs`,
    );
  }
}
