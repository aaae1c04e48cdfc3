/** The account that each job runs under. */

import type { Job } from "../scheduler/job.ts";
import type { Account, Accounts } from "./accounts.ts";
import { attempt } from "./contract/errors.ts";
import type { DataFolder } from "./contract/paths.ts";
import { Spool } from "./execute/spool.ts";

/** In system mode: its owner's. */
export function ownersAccounts(
  accounts: Accounts,
  folder: DataFolder,
): (job: Job) => Promise<Account> {
  const lastKnown = new Map<string, Account>();
  return async ({ id, owner }) => {
    const found = await accounts.find(owner);
    if (found?.name === owner) lastKnown.set(owner, found);
    // While LDAP is down, neither the queue nor a job that runs already should fail for it.
    const spooled = attempt(() => Deno.statSync(new Spool(folder.spool, id).status));
    const account = lastKnown.get(owner) ??
      (spooled?.uid
        ? { name: owner, uid: spooled.uid, gid: spooled.gid!, home: "/", shell: "/bin/sh" }
        : undefined);
    if (!account) throw new Error(`this machine has no account ${owner}`);
    return account;
  };
}
