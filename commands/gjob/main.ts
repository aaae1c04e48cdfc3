/** gjob: looks at and changes single jobs. */

import {
  addVerbosity,
  type AnyCommand,
  examples,
  finishProgram,
  newProgram,
} from "../shared/parse/command.ts";
import { addCompare } from "./compare.ts";
import { addHold, addRelease } from "./hold.ts";
import { addLog } from "./log.ts";
import { addRedo } from "./redo.ts";
import { addAttach, addCloseSessions } from "./sessions.ts";
import { addShow } from "./show.ts";
import { addUpdate } from "./update.ts";
import { addWait } from "./wait.ts";
import { addWhy } from "./why.ts";

export function program(): AnyCommand {
  const gjob = newProgram(
    "gjob",
    "Look at jobs and change them. Where a job is asked for, @ is your latest. To cancel one, use gcancel.",
  );
  addVerbosity(gjob);
  const commands = [
    addShow,
    addWhy,
    addLog,
    addCompare,
    addAttach,
    addWait,
    addHold,
    addRelease,
    addUpdate,
    addRedo,
    addCloseSessions,
  ];
  for (const add of commands) add(gjob);
  examples(gjob, ["gjob why 42", "gjob log @ --follow", "gjob redo 10-19 --failed"]);
  return finishProgram(gjob);
}
