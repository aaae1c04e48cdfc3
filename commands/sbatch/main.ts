import { type AnyCommand, finishProgram, newProgram } from "../shared/command.ts";

export function program(): AnyCommand {
  return finishProgram(newProgram("sbatch", "Not built yet."));
}
