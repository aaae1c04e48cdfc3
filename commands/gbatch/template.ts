/** `gbatch new`: a job script with a line for each flag. */

import { causeOf, UserError } from "../../daemon/contract/errors.ts";
import { newParser } from "../shared/parse/command.ts";
import { print } from "../shared/terminal/output.ts";
import { addJobFlags } from "../submit/flags.ts";

const SWITCHED_ON: Readonly<Record<string, string>> = {
  "--gpus": "0",
  "--time": "1:00:00",
  "--priority": "10",
};

function templateText(): string {
  const options = addJobFlags(newParser()).options.filter((option) => !option.hidden);
  const active = Object.entries(SWITCHED_ON).map((flag) => `# GFLOW ${flag.join(" ")}`);
  const others = options.filter(({ long }) => !(long! in SWITCHED_ON)).map((option) => {
    const usage = option.flags.replace(/^-\w, /, "");
    return `## GFLOW ${usage.padEnd(26)} # ${option.description.replace(/ \(also .*/, "")}`;
  });
  return [
    "#!/bin/bash",
    ...active,
    "",
    "# To switch a line on, remove one # and fill in the <value>. The command line wins.",
    ...others,
    "",
    "# Your commands here",
    'echo "Job started at $(date)"',
    "",
    "# python train.py",
    "",
    'echo "Job finished at $(date)"',
    "",
  ].join("\n");
}

export function writeTemplate(name: string): void {
  const path = name.endsWith(".sh") ? name : `${name}.sh`;
  try {
    Deno.writeTextFileSync(path, templateText(), { createNew: true, mode: 0o777 & ~Deno.umask() });
  } catch (error) {
    const exists = error instanceof Deno.errors.AlreadyExists;
    throw new UserError(
      exists
        ? `${path} already exists. Choose another name.`
        : `Cannot write ${path}: ${causeOf(error)}`,
    );
  }
  print(`Created template: ${path}`);
}
