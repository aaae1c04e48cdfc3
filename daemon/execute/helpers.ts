/** The shell scripts that jobs run through. They are built in, and written out at start-up. */

import { attempt } from "../contract/errors.ts";
import { findProgram } from "../contract/search-path.ts";
import conda from "../contract/conda.sh" with { type: "text" };
import { SYSTEM_PATH } from "../programs.ts";
import { writeDurably } from "../store/files.ts";
import logWriter from "./log-writer.sh" with { type: "text" };
import runner from "./runner.sh" with { type: "text" };
import script from "./script.sh" with { type: "text" };
import snapshot from "./snapshot.sh" with { type: "text" };
import writeBack from "./write-back.sh" with { type: "text" };

const SCRIPTS = {
  runner,
  script,
  conda,
  snapshot,
  "log-writer": logWriter,
  "write-back": writeBack,
};

export const BASH: string = findProgram("bash", `/bin:${SYSTEM_PATH}`) ?? findProgram("bash") ??
  "bash";

export class Helpers {
  #installed = false;

  constructor(readonly folder: string) {}

  path(name: keyof typeof SCRIPTS): string {
    return `${this.folder}/${name}.sh`;
  }

  /** `-p` keeps BASH_ENV and exported functions from changing the helper, yet passes them on. */
  command(name: keyof typeof SCRIPTS): string[] {
    return [BASH, "-p", this.path(name)];
  }

  /** Replaces by rename, so a runner that is reading the old script is not disturbed. */
  install(): void {
    if (this.#installed && attempt(() => Deno.statSync(this.path("runner")))) return;
    for (const [name, text] of Object.entries(SCRIPTS)) {
      const path = this.path(name as keyof typeof SCRIPTS);
      if (attempt(() => Deno.readTextFileSync(path)) === text) continue;
      Deno.mkdirSync(this.folder, { recursive: true });
      writeDurably(path, new TextEncoder().encode(text), 0o644);
    }
    this.#installed = true;
  }
}
