/** The shell scripts that jobs run through. They are built in, and written out at start-up. */

import { ABSENT, attempt, unless } from "../contract/errors.ts";
import { parentOf } from "../contract/paths.ts";
import { findProgram } from "../contract/search-path.ts";
import { ownCommand, ownFile, STAND_IN_ENDING } from "../contract/self.ts";
import { SLURM_COMMANDS } from "../contract/slurm-commands.ts";
import { quoteWord } from "../contract/text/shell-text.ts";
import { isNoexec } from "../os/disk.ts";
import { writeDurably } from "../os/files.ts";
import activation from "./shell/activation.sh" with { type: "text" };
import adapt from "./shell/adapt.sh" with { type: "text" };
import codeCheck from "./shell/code-check.sh" with { type: "text" };
import { SYSTEM_PATH } from "../os/programs.ts";
import conda from "../contract/conda.sh" with { type: "text" };
import container from "./shell/container.sh" with { type: "text" };
import holder from "./shell/holder.sh" with { type: "text" };
import module from "./shell/module.sh" with { type: "text" };
import nohup from "./shell/nohup.sh" with { type: "text" };
import relay from "./shell/relay.pl" with { type: "text" };
import runner from "./shell/runner.sh" with { type: "text" };
import scratch from "./shell/scratch.sh" with { type: "text" };
import script from "./shell/script.sh" with { type: "text" };
import slurm from "./shell/slurm.sh" with { type: "text" };
import snapshot from "./shell/snapshot.sh" with { type: "text" };

/** Those that a job on a cluster needs too. */
export const PORTABLE_SCRIPTS = { script, conda, adapt, activation };

/** Jobs of release 1.0.0 call a write-back.sh beside these when they end: never touch that name. */
const SCRIPTS = {
  ...PORTABLE_SCRIPTS,
  runner,
  "code-check": codeCheck,
  snapshot,
  slurm,
  scratch,
  holder,
};

export const CONTAINER_CLIENTS = ["docker", "podman"];

export const BASH: string = findProgram("bash", `/bin:${SYSTEM_PATH}`) ?? findProgram("bash") ??
  "bash";

/** Found at start-up: a compiled program loses its own path once an upgrade replaces the file. */
export const GFLOW: string = (attempt(ownCommand) ?? ["gflow"]).map(quoteWord).join(" ");
const OWN_FILE = attempt(ownFile);

export class Helpers {
  #installed = false;
  #link?: string;

  constructor(readonly folder: string) {}

  get relay(): string {
    return `${this.folder}/relay.pl`;
  }

  /** First on the PATH of a Slurm job. */
  get slurmCommands(): string {
    return `${this.folder}/slurm`;
  }

  /** Last on the PATH of a Slurm job. */
  get fallbackCommands(): string {
    return `${this.folder}/fallback`;
  }

  /** Has the stand-in of one of `CONTAINER_CLIENTS`. */
  containerCommands(name: string): string {
    return `${this.folder}/containers/${name}`;
  }

  path(name: keyof typeof SCRIPTS): string {
    return `${this.folder}/${name}.sh`;
  }

  /** `-p` keeps BASH_ENV and exported functions from changing the helper, yet passes them on. */
  command(name: keyof typeof SCRIPTS): string[] {
    return [BASH, "-p", this.path(name)];
  }

  /** Replaces by rename, so a runner that is reading the old script is not disturbed. */
  install(): void {
    const isThere = unless(ABSENT, () => Deno.statSync(this.path("runner"))) !== undefined;
    const link = isNoexec(isThere ? this.folder : parentOf(this.folder)) ? OWN_FILE : undefined;
    if (isThere && this.#installed && this.#link === link) return;
    for (const [name, text] of Object.entries(SCRIPTS)) {
      put(this.path(name as keyof typeof SCRIPTS), text, 0o644);
    }
    put(this.relay, relay, 0o644);
    putProgram(`${this.folder}/nohup/nohup`, `#!${BASH} -p\n${nohup}`, link);
    put(`${this.folder}/gflow.sh`, `exec ${GFLOW} "$@"\n`, 0o644);
    // A Slurm job's id is gflow's, so it must never reach the commands of a real Slurm.
    for (const name of SLURM_COMMANDS) {
      putProgram(
        `${this.slurmCommands}/${name}`,
        `#!${BASH} -p\nexec ${GFLOW} ${name} "$@"\n`,
        link,
      );
    }
    for (const name of ["module", "ml"]) {
      putProgram(`${this.fallbackCommands}/${name}`, module, link);
    }
    for (const name of CONTAINER_CLIENTS) {
      const settings = `name=${name}\nspool=${quoteWord(`${parentOf(this.folder)}/spool`)}`;
      const text = `#!${BASH} -p\n${settings}\n${container}`;
      putProgram(`${this.containerCommands(name)}/${name}`, text, link);
    }
    this.#installed = true;
    this.#link = link;
  }
}

/** On a `noexec` disk a script cannot be run, but a link to gflow can, and gflow then does its work. */
function putProgram(path: string, text: string, link: string | undefined): void {
  const present = unless([...ABSENT, "EINVAL"], () => Deno.readLinkSync(path));
  if (present !== undefined && present !== link) Deno.removeSync(path);
  if (link === undefined) return put(path, text, 0o755);
  put(path + STAND_IN_ENDING, text, 0o755);
  if (present === link) return;
  unless(ABSENT, () => Deno.removeSync(path));
  Deno.symlinkSync(link, path);
}

function put(path: string, text: string, mode: number): void {
  if (unless(ABSENT, () => Deno.readTextFileSync(path)) === text) return;
  Deno.mkdirSync(parentOf(path), { recursive: true });
  writeDurably(path, new TextEncoder().encode(text), mode);
}
