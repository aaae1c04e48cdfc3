/** gflow mcp: the scheduler as tools for a language model. */

import { type AnyCommand, finishProgram, newProgram } from "../shared/command.ts";

export function program(): AnyCommand {
  return finishProgram(newProgram("mcp", "Offer the scheduler over the Model Context Protocol."));
}
