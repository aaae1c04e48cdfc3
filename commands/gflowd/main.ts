/** gflowd: the daemon, and the commands that start and stop it. */

import { UsageError } from "../../daemon/contract/errors.ts";
import { nearest } from "../../daemon/contract/text/nearest.ts";
import {
  addVerbosity,
  type AnyCommand,
  examples,
  finishProgram,
  newProgram,
  seeHelp,
} from "../shared/parse/command.ts";
import { down, reload, restart, up } from "./control.ts";
import { addInternalSpellings, addOverrides, type DaemonFlags, flagsOf } from "./flags.ts";
import { addInit } from "./init.ts";
import { addService } from "./service.ts";
import { status } from "./status.ts";

const SYSTEM = "the daemon for all users, which root runs; each job runs as its submitter";
const SALVAGE = "go on with what can be read of damaged state files";

export function program(): AnyCommand {
  const gflowd = newProgram(
    "gflowd",
    "The scheduler's daemon. Without a command it runs in the foreground.",
  );
  addOverrides(gflowd);
  gflowd.option("--system", SYSTEM).option("--salvage", SALVAGE);
  addInternalSpellings(gflowd);
  addVerbosity(gflowd);
  gflowd.action(async () => {
    const [word] = gflowd.args;
    if (word === undefined) {
      return (await import("./foreground.ts")).runInForeground(flagsOf(gflowd));
    }
    const meant = nearest(word, gflowd.commands.map((command) => command.name()));
    const advice = meant ? `Did you mean ${meant}?` : seeHelp("gflowd");
    throw new UsageError(`unknown command '${word}'. ${advice}`);
  });

  const add = (
    name: string,
    description: string,
    action: (flags: DaemonFlags) => Promise<void>,
  ): AnyCommand =>
    gflowd.command(name).description(description).action(() => action(flagsOf(gflowd)));
  const starters = [
    add("up", "start the daemon, and return once it answers", up).alias("start"),
    add(
      "restart",
      "stop the daemon, and start it with the flags given now",
      (flags) => restart(flags),
    ),
    add("reload", "apply a new config or version; flags stay, and jobs run on", reload),
  ];
  for (const command of starters) {
    addOverrides(command);
    command.option("--system", SYSTEM).option("--salvage", SALVAGE);
    examples(command, [`gflowd ${command.name()}`, `gflowd ${command.name()} --gpus 0,2`]);
  }
  examples(add("down", "stop the daemon; running jobs carry on", down).alias("stop"), [
    "gflowd down",
  ]);
  examples(add("status", "say whether the daemon runs", status), ["gflowd status"]);
  addInit(gflowd);
  addService(gflowd);
  examples(gflowd, ["gflowd up", "gflowd up --simulate-gpus 4", "gflowd status"]);
  // Last, or its commands would take extra words too.
  return finishProgram(gflowd, "-c, --config <path>").allowExcessArguments();
}
