/**
 * A Slurm job's scratch directory. Its runner makes it and, so that no daemon is needed, removes it.
 * The daemon removes what a runner that was killed has left. Both do so as the job's owner.
 */

import type { Job } from "../../scheduler/model/job.ts";
import { type Environment, toBinary } from "../contract/environment.ts";
import { type Account, asUser } from "../os/accounts.ts";
import { crc32 } from "../os/checksum.ts";
import { log } from "../os/log.ts";
import { runProgram, SYSTEM_PATH } from "../os/programs.ts";
import type { Helpers } from "./helpers.ts";

const REMOVAL_TIMEOUT_MS = 3_600_000;

export class Scratch {
  /** The directory's path without its random part. It is the same after a restart or a reboot. */
  readonly stem: string;

  /** `dataPath` tells the jobs of two daemons apart. */
  constructor(readonly job: Job, parent: string, dataPath: string) {
    const tag = crc32(`${dataPath} ${job.submittedAt}`).toString(36);
    this.stem = `${parent.replace(/\/+$/, "")}/gflow-${job.id}-${tag}`;
  }

  /** Chooses the path for one launch, which nobody else can guess, and gives it to the job. */
  assign(environment: Environment): string {
    const path = `${this.stem}.${crypto.randomUUID().slice(0, 8)}`;
    environment.set("SLURM_TMPDIR", toBinary(path));
    if (!environment.get("TMPDIR")) environment.set("TMPDIR", toBinary(path));
    return path;
  }

  /** Resolves with the reason, if something is left. */
  async remove(account: Account, helpers: Helpers): Promise<string | undefined> {
    const { argv, env } = asUser(account, {
      argv: [...helpers.command("scratch"), this.stem],
      env: { PATH: SYSTEM_PATH },
    });
    const { ok, complaint } = await runProgram(argv, { env, timeoutMs: REMOVAL_TIMEOUT_MS });
    if (ok) return undefined;
    const reason = complaint.split("\n")[0];
    log.warn(`Cannot remove the scratch directory of job ${this.job.id}: ${reason}`);
    return reason;
  }
}

/** A job that a Slurm job submits would outlive that job's directory. */
export function dropInheritedScratch(environment: Environment): void {
  const scratch = environment.get("SLURM_TMPDIR");
  if (scratch && `${environment.get("TMPDIR")}/`.startsWith(`${scratch}/`)) {
    environment.delete("TMPDIR");
  }
}
