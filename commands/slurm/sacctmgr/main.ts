/** sacctmgr: lists accounts as Slurm does. */

import { UsageError } from "../../../daemon/contract/errors.ts";
import { openClient } from "../../shared/client/client.ts";
import { type AnyCommand, examples, finishProgram } from "../../shared/parse/command.ts";
import { type AccountListing, printAccounts } from "../accounts.ts";
import { commaList, isShortFor, newSlurmProgram } from "../program.ts";

type Request = Pick<AccountListing, "format" | "users" | "accounts">;

/** Each with its usual fields, and what a bare name after it is. */
const SUBJECTS = [
  { name: "users", format: "User,Account", bare: "users" },
  { name: "accounts", format: "Account", bare: "accounts" },
  { name: "associations", format: "Cluster,Account,User", bare: "accounts" },
] as const;

function parseRequest([verb = "", noun = "", ...words]: readonly string[]): Request {
  const subject = SUBJECTS.find(({ name }) => isShortFor(noun, name, 2));
  if (!subject || !["list", "show"].some((name) => isShortFor(verb, name))) {
    throw new UsageError(
      "gflow's sacctmgr only has: list user, list account, list association. " +
        "For limits, see: gctl quota --help",
    );
  }
  const request: Partial<Record<keyof Request, string[]>> = {};
  for (const word of words.filter((each) => !/^(where|withassoc\w*)$/i.test(each))) {
    const [, key = "names", value] = /^(?:(\w+)=)?(.*)$/s.exec(word)!;
    if (isShortFor(key, "clusters")) continue;
    const field = isShortFor(key, "names")
      ? subject.bare
      : (["format", "users", "accounts"] as const).find((name) => isShortFor(key, name));
    if (!field) {
      throw new UsageError(`Unknown condition '${word}'. Use user=, account= or format=.`);
    }
    request[field] = commaList(value, request[field]);
  }
  return { format: commaList(subject.format), ...request };
}

export function program(): AnyCommand {
  const sacctmgr = newSlurmProgram("sacctmgr", "List the accounts that a job must choose from.")
    .argument("[words...]", "list user, account or association; then user=, account=, format=")
    .option("-n, --noheader", "leave the header out")
    .option("-P, --parsable2", "divide the fields by |")
    .option("-p, --parsable", "the same, with a | at the end")
    .option("-s, --associations", "changes nothing: a user is always shown with each account");
  sacctmgr.action(async (words, options) => {
    const request = parseRequest(words);
    await printAccounts(await openClient(sacctmgr), { ...options, ...request });
  });
  examples(sacctmgr, ["sacctmgr list account", "sacctmgr -nP list user ann format=account"]);
  return finishProgram(sacctmgr);
}
