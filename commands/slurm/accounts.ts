/**
 * Slurm's accounts. Where gflow requires one of its known projects, those are the accounts, and
 * every user may use each. Otherwise a job may name any account, and so there are none to list.
 */

import { UserError } from "../../daemon/contract/errors.ts";
import type { Info } from "../../daemon/contract/wire.ts";
import type { Client } from "../shared/client/client.ts";
import { write } from "../shared/terminal/output.ts";
import { CLUSTER } from "./jobs.ts";
import { isAmong, ownName } from "./program.ts";
import { type Fields, findColumn, table, type TableStyle } from "./table.ts";

interface Association {
  readonly user: string;
  readonly account: string;
}

const FIELDS: Fields<Association> = {
  Cluster: [10, () => CLUSTER],
  Account: [10, ({ account }) => account],
  User: [10, ({ user }) => user],
  // An account is tied to none of these.
  Partition: [10, () => ""],
  QOS: [20, () => ""],
  DefaultAccount: [10, () => ""],
};

export interface AccountListing extends TableStyle {
  readonly format: readonly string[];
  /** By default, the caller. */
  readonly users?: readonly string[];
  readonly accounts?: readonly string[];
}

export async function printAccounts(client: Client, listing: AccountListing): Promise<void> {
  const columns = listing.format.map((text) => {
    const column = findColumn(text, FIELDS);
    if (column) return column;
    throw new UserError(`Unknown field '${text}'. Use ${Object.keys(FIELDS).join(", ")}.`);
  });
  const { required_projects: projects = [] } = await client.get<Info>("/info");
  const accounts = projects.filter((account) => isAmong(listing.accounts, account));
  const rows = (listing.users ?? [ownName()])
    .flatMap((user) => accounts.map((account) => ({ user, account })));
  write(table(columns, rows, listing));
}
