/** The account that each job runs under. */

import type { Job } from "../../scheduler/model/job.ts";
import { hold } from "../../scheduler/events/lifecycle.ts";
import type { Account, Accounts } from "../os/accounts.ts";
import { attempt } from "../contract/errors.ts";
import type { DataFolder } from "../contract/paths.ts";
import { Spool } from "./spool.ts";
import { log } from "../os/log.ts";
import type { Loop } from "../engine/loop.ts";

/** In system mode: its owner's. A deleted account and an LDAP server that is down look the same. */
export function ownersAccounts(
  accounts: Accounts,
  folder: DataFolder,
  loop: Loop,
): (job: Job) => Promise<Account> {
  return async ({ id, owner }) => {
    const found = await accounts.find(owner);
    if (found?.name === owner) return found;
    // A job that runs already is watched to its end either way.
    const spooled = attempt(() => Deno.statSync(new Spool(folder.spool, id).status));
    if (spooled?.uid) {
      return { name: owner, uid: spooled.uid, gid: spooled.gid!, home: "/", shell: "/bin/sh" };
    }

    log.warn(`The account ${owner} cannot be found, so its waiting jobs go on hold`);
    await loop.send((step) => {
      const theirs = step.state.jobs.list({ live: true }).filter((job) =>
        job.owner === owner && job.status.state === "Queued"
      );
      for (const job of theirs.toArray()) hold(step, job.id);
    }).catch(() => {});
    throw new Error(`the account ${owner} cannot be found`);
  };
}
