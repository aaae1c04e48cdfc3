/** The account that each job runs under. */

import type { Job } from "../../scheduler/model/job.ts";
import { causeOf } from "../contract/errors.ts";
import type { Account, Accounts } from "../os/accounts.ts";
import { LaunchFailure } from "./launch-failure.ts";

export class MissingAccount extends LaunchFailure {}

/** In system mode: its owner's. A deleted account and an LDAP server that is down look the same. */
export function ownersAccounts(accounts: Accounts): (job: Job) => Promise<Account> {
  return async ({ owner }) => {
    const isBack = (): Promise<boolean> =>
      accounts.find(owner).then((account) => account?.name === owner, () => false);
    const found = await accounts.find(owner).catch((error) => {
      throw new LaunchFailure("user", causeOf(error), isBack);
    });
    if (found?.name === owner) return found;
    throw new MissingAccount("user", `the account ${owner} cannot be found`, isBack);
  };
}
