/** scontrol: requeues, holds, changes and shows jobs as Slurm does. */

import { UsageError } from "../../../daemon/contract/errors.ts";
import { type Client, openClient } from "../../shared/client/client.ts";
import { type AnyCommand, examples, finishProgram, seeHelp } from "../../shared/parse/command.ts";
import { print } from "../../shared/terminal/output.ts";
import { acceptClusters, isShortFor, newSlurmProgram } from "../program.ts";
import { holdJobs, releaseJobs, requeueJobs, updateJobs } from "./change.ts";
import { expandHosts } from "./hostnames.ts";
import { describeJobs } from "./show-job.ts";
import { describeConfig, describeNode, describePartition } from "./show-machine.ts";
import { printRecords } from "./records.ts";

const COMMANDS_HELP = `
Slurm's commands:
  requeue IDS                       stop the jobs, and run them again under the same ids
  requeuehold IDS                   the same, but on hold until release
  hold IDS                          keep waiting jobs from starting; also name=NAME
  release IDS                       let them start again
  update JobId=ID TimeLimit=TIME    set the time limit; +TIME and -TIME change it
  show job [ID]                     details of a job; default: all that have not ended
  show hostnames [LIST]             a line for each name in a list such as gpu[1-3]
  show node | partition | config    this machine, in Slurm's words`;

type Change = (client: Client, words: readonly string[]) => Promise<void>;

/** With the fewest letters that name each. */
const CHANGES: readonly (readonly [string, number, Change])[] = [
  ["requeue", 3, (client, words) => requeueJobs(client, words, false)],
  ["requeuehold", 8, (client, words) => requeueJobs(client, words, true)],
  ["hold", 4, holdJobs],
  ["uhold", 5, holdJobs],
  ["release", 3, releaseJobs],
  ["update", 1, updateJobs],
];

export function program(): AnyCommand {
  const scontrol = newSlurmProgram("scontrol", "Change and show jobs as Slurm's scontrol does.")
    .helpOption("-h, --help", "print this help")
    .argument("[words...]", "one of Slurm's commands below")
    .option("-o, --oneliner", "show each job on one line")
    .option("-d, --details", "changes nothing: all details are shown")
    .option("-a, --all", "changes nothing: nothing is hidden")
    .addHelpText("after", COMMANDS_HELP);
  acceptClusters(scontrol);
  scontrol.action(async ([verb = "", ...words], { oneliner = false }) => {
    if (isShortFor(verb, "show", 3)) return await show(scontrol, words, oneliner);
    const change = CHANGES.find(([name, least]) => isShortFor(verb, name, least))?.[2];
    if (change) return await change(await openClient(scontrol), words);
    const problem = verb ? `gflow's scontrol has no '${verb}'.` : "Give a command.";
    throw new UsageError(`${problem} ${seeHelp("scontrol")}`);
  });
  examples(scontrol, [
    "scontrol show job 12",
    "scontrol requeue $SLURM_JOB_ID",
    "scontrol update JobId=12 TimeLimit=+2:00:00",
  ]);
  return finishProgram(scontrol);
}

async function show(
  command: AnyCommand,
  words: readonly string[],
  oneliner: boolean,
): Promise<void> {
  const [subject = "", name, extra] = words.flatMap((word, at) =>
    at === 0 ? word.split("=") : word
  );
  if (extra !== undefined) throw new UsageError(`'${extra}' is one word too many`);
  if (isShortFor(subject, "hostnames", 5)) {
    return print(expandHosts(name ?? Deno.env.get("SLURM_JOB_NODELIST") ?? ""));
  }
  if (isShortFor(subject, "config")) return print(await describeConfig(await openClient(command)));
  const describe = (
    [
      ["jobs", describeJobs],
      ["jobid", describeJobs],
      ["nodes", describeNode],
      ["partitions", describePartition],
    ] as const
  ).find(([whole]) => isShortFor(subject, whole))?.[1];
  if (!describe) {
    throw new UsageError("gflow's scontrol shows only job, hostnames, node, partition and config");
  }
  printRecords(await describe(await openClient(command), name), oneliner);
}
