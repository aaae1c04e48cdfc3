/** Before a running daemon is stopped: asks the program that is to replace it whether it can start. */

import {
  type Environment,
  environmentAsText,
  parseEnvironment,
} from "../../daemon/contract/environment.ts";
import { unless, UserError } from "../../daemon/contract/errors.ts";
import { lockHolder } from "../../daemon/contract/lock.ts";
import { homeFolder } from "../../daemon/contract/paths.ts";
import { callerEnvironment, ownCommand } from "../../daemon/contract/self.ts";
import type { Target } from "./target.ts";
import type { Unit } from "./unit.ts";

interface Start {
  readonly words: readonly string[];
  readonly environment: Environment;
  readonly cwd?: string;
}

/** systemd starts it with the unit's config file, variables and directory, not the caller's. */
async function startUnder(unit: Unit, pid: number, words: readonly string[]): Promise<Start> {
  const config = / (--config=.*?)(?= --| \$| ;)/.exec(await unit.property("ExecStart"))?.[1];
  const block = unless(["ENOENT", "ESRCH"], () => Deno.readFileSync(`/proc/${pid}/environ`));
  const settings = [...parseEnvironment(block ?? new Uint8Array())]
    .filter(([name]) => /^GFLOW_(?!LAUNCH_)/.test(name));
  return {
    words: config ? [config, ...words] : words,
    environment: new Map([...settings, ...callerEnvironment()]),
    cwd: unit.system ? "/" : homeFolder(),
  };
}

/** Undefined if no daemon runs here. The lock is asked first, since a hung daemon does not answer. */
async function runningPid(target: Target): Promise<number | undefined> {
  const { folder, unit, system } = target;
  const holder = lockHolder(folder);
  if (holder) return holder.host === Deno.hostname() ? holder.pid : undefined;
  if (unit) return Number(await unit.property("MainPID")) || undefined;
  const status = system ? await target.status() : undefined;
  if (!status || status.data_dir === folder.path) return undefined;
  // It would not be stopped, and two daemons would give out the same GPUs.
  throw new UserError(
    `gflowd runs in ${status.data_dir}, but daemon.data_dir is now ${folder.path}. To move it: ` +
      `kill ${status.pid}, move the directory, and run gflowd up --system.`,
  );
}

/** `words` are the flags that the new daemon gets. */
export async function requireStartable(target: Target, words: readonly string[]): Promise<void> {
  const pid = await runningPid(target);
  if (pid === undefined) return;
  const start: Start = target.unit
    ? await startUnder(target.unit, pid, words)
    : { words, environment: callerEnvironment() };
  const [program, ...args] = ownCommand();
  const { success, stderr } = await new Deno.Command(program, {
    args: [...args, "gflowd", `--could-replace=${pid}`, ...start.words],
    clearEnv: true,
    env: environmentAsText(start.environment),
    cwd: start.cwd,
  }).output();
  if (success) return;
  const said = /^Error: (.*?)\.?$/m.exec(new TextDecoder().decode(stderr))?.[1];
  const why = said ?? "The new gflowd ended before it had checked its config";
  throw new UserError(`${why}. The running gflowd was left as it is.`);
}
