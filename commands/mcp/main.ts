/** gflow mcp: the scheduler as tools for a language model. */

import { type AnyCommand, configPath, examples, newProgram } from "../shared/parse/command.ts";

export function program(): AnyCommand {
  const mcp = newProgram("gflow mcp", "Offer the scheduler over the Model Context Protocol.");
  const serve = mcp.command("serve")
    .description("answer an MCP client on standard input and output, until the input closes")
    .action(async () => (await import("./server.ts")).serve(configPath(mcp)));
  for (const command of [mcp, serve]) examples(command, ["gflow mcp serve"]);
  return mcp.option("--config <path>", "read this config file on top of the usual one");
}
