/** sshare: lists a user's accounts as Slurm does. */

import { openClient } from "../../shared/client/client.ts";
import { type AnyCommand, examples, finishProgram } from "../../shared/parse/command.ts";
import { printAccounts } from "../accounts.ts";
import { acceptClusters, commaList, newSlurmProgram } from "../program.ts";

export function program(): AnyCommand {
  const sshare = newSlurmProgram("sshare", "List your accounts. gstats shows their use.")
    .option("-u, --users <users>", "these users' accounts", commaList)
    .option("-A, --accounts <names>", "only these accounts", commaList)
    .option("-U, --Users", "changes nothing: each line has a user")
    .option("-o, --format <fields>", "default: Account,User", commaList)
    .option("-n, --noheader", "leave the header out")
    .option("-P, --parsable2", "divide the fields by |")
    .option("-p, --parsable", "the same, with a | at the end");
  acceptClusters(sshare);
  sshare.action(async ({ format = ["Account%-20", "User"], ...options }) =>
    await printAccounts(await openClient(sshare), { ...options, format })
  );
  examples(sshare, ["sshare -U", "sshare -nP -o Account"]);
  return finishProgram(sshare);
}
