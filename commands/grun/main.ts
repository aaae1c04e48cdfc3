/** grun: runs a command, or a shell, as a job on this terminal. */

import { UsageError } from "../../daemon/contract/errors.ts";
import { openClient } from "../shared/client/client.ts";
import { type AnyCommand, examples, finishProgram, newProgram } from "../shared/parse/command.ts";
import { runAttached } from "../submit/attach.ts";
import { DEPENDENCY_FLAGS, flagsTakenBy, type JobFlags } from "../submit/flags.ts";
import { warnOfNoGpu } from "../submit/no-gpu.ts";
import { readPayload } from "../submit/payload.ts";
import { checkProgram } from "../submit/program-check.ts";
import { condaOf, jobOf, workingFolder } from "../submit/request.ts";

export function program(): AnyCommand {
  const grun = newProgram(
    "grun",
    "Wait for GPUs, then run a command or your shell on this terminal. Exits with its exit code.",
  );
  for (const option of flagsTakenBy("grun")) {
    option.description = option.description.replace(" and of its tmux session", "");
    grun.addOption(option);
  }
  grun.usage("[options] [command] [arguments...]")
    .argument("[command...]", "a command, one word of shell text, or a script; default: $SHELL")
    .passThroughOptions()
    .action((words) => run(grun, words, grun.opts()));
  examples(grun, [
    "grun --gpus 1 --time 2h",
    "grun --gpus 1 python -m pdb train.py",
    "grun --gpu-type A100 python score.py < in.txt > out.txt",
  ]);
  return finishProgram(grun);
}

async function run(command: AnyCommand, words: string[], flags: JobFlags): Promise<void> {
  workingFolder();
  if (words[0] === "-") throw new UsageError("To run a script from standard input, use: grun bash");
  const given = readPayload(words.length > 0 ? words : [Deno.env.get("SHELL") || "sh"]);
  const conda = await condaOf(flags, given);
  const payload = checkProgram(given, {
    dependency: DEPENDENCY_FLAGS.some((name) => name in flags),
    condaPrefix: conda.conda_prefix ?? undefined,
    varies: () => false,
  });
  warnOfNoGpu(flags);
  const client = await openClient(command);
  await runAttached(client, "grun", { ...await jobOf(client, flags, payload), ...conda });
}
